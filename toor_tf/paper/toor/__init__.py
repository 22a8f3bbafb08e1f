"""TOOR (Huang, Yang and Gong, 2021): detects the pool's OOD images, and recycles the transferable ones.

Eq. 1, the min-max objective           model.py
Eq. 2 to 12, as pure functions         formulas.py
The adversarial game of Eq. 6 and 7    discriminator.py, reversal.py
The EMA of Eq. 4, and w of Eq. 12      bank.py, which callback.py updates
The ID threshold of Eq. 5              detectors/softmax.py; the other detectors are not the paper's
"""
