// Talks to the command. Every address starts with the token, which is the first step of this file's own.

const ROOT = new URL("..", import.meta.url);
const RETRY_MILLISECONDS = 200;

export const UNREACHABLE =
  "The labeling command does not answer. If it was stopped, start it again and open the " +
  "address that it prints. All that this page showed as saved is in the project.";

export class RequestError extends Error {}

export function address(path, query = {}) {
  const url = new URL(path, ROOT);
  url.search = new URLSearchParams(query);
  return url.href;
}

export const picture = (id, size = "tile") => address(`pictures/${size}/${id}`);
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** While the command has nothing to show yet, it says so with the status 202, and is asked again. */
async function request(url, options) {
  for (;;) {
    const response = await fetch(url, options).catch(() => null);
    if (!response || response.status === 403) throw new RequestError(UNREACHABLE);
    const content = await response.json().catch(() => ({ error: UNREACHABLE }));
    if (content.error) throw new RequestError(content.error);
    if (response.status !== 202) return content;
    await pause(RETRY_MILLISECONDS);
  }
}

export const get = (path, query, signal) => request(address(path, query), { signal });

export function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return request(address(path), { method: "POST", headers, body: JSON.stringify(body), priority: "high" });
}

/** These images' cards, each with its present `answer` and the model's `verdict`. */
export const cardsOf = async (ids) => (ids.length ? (await post("cards", { ids })).images : []);
