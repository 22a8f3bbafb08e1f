/* Hides AVX-512, VNNI and AMX from a program, so that its libraries take the kernels of an older processor.
 *
 *     cc -shared -fPIC -o only_avx2.so benchmarks/only_avx2.c
 *     LD_PRELOAD=$PWD/only_avx2.so python benchmarks/big_pool.py ...
 *
 * It needs Linux on x86, with the flag cpuid_fault in /proc/cpuinfo. The kernel then turns each CPUID
 * instruction into a signal, which is answered here. The caches and execution units stay this machine's.
 */
#define _GNU_SOURCE
#include <asm/prctl.h>
#include <cpuid.h>
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

static int (*set_handler)(int, const struct sigaction *, struct sigaction *);

static void answer(int number, siginfo_t *info, void *context) {
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    if (info->si_code != SI_KERNEL || *(unsigned short *)registers[REG_RIP] != 0xa20f) abort(); /* A real fault. */
    unsigned leaf = registers[REG_RAX], part = registers[REG_RCX], a, b, c, d;
    syscall(SYS_arch_prctl, ARCH_SET_CPUID, 1);
    __cpuid_count(leaf, part, a, b, c, d);
    syscall(SYS_arch_prctl, ARCH_SET_CPUID, 0);
    if (leaf == 7 && part == 0) b &= ~0xdc230000u, c &= ~0x00005942u, d &= ~0x03c0010cu;
    if (leaf == 7 && part == 1) a = d = 0;
    registers[REG_RAX] = a, registers[REG_RBX] = b, registers[REG_RCX] = c, registers[REG_RDX] = d;
    registers[REG_RIP] += 2;
}

/* Python's faulthandler would otherwise replace the handler above. */
int sigaction(int number, const struct sigaction *action, struct sigaction *old) {
    if (!set_handler) set_handler = dlsym(RTLD_NEXT, "sigaction");
    return set_handler(number, number == SIGSEGV ? NULL : action, old);
}

__attribute__((constructor)) static void start(void) {
    set_handler = dlsym(RTLD_NEXT, "sigaction");
    set_handler(SIGSEGV, &(struct sigaction){.sa_sigaction = answer, .sa_flags = SA_SIGINFO}, NULL);
    if (syscall(SYS_arch_prctl, ARCH_SET_CPUID, 0)) perror("CPUID can't be intercepted here"), exit(1);
}
