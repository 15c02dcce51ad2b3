// The view and the what-if live in the URL's fragment, so that a link shares them, under any path.

/** @returns {URLSearchParams} */
export function addressParameters() {
  return new URLSearchParams(location.hash.replace(/^#\/?\??/, ""));
}

/** @param {string} name @returns {string} */
export function systemLink(name) {
  return `#/?${new URLSearchParams({ system: name })}`;
}

/** Changes the address without adding to the history. @param {URLSearchParams} parameters @returns {void} */
export function rewriteAddress(parameters) {
  history.replaceState(null, "", `#/?${parameters}`);
}

/** @param {string} name @returns {string} */
export function systemPath(name) {
  return `api/v1/systems/${encodeURIComponent(name)}`;
}

/**
 * The API's answer, or an error with its complaint, whose `cause` is the HTTP status. Credentials in the page's own URL must not reach `fetch`.
 * @template Answer @param {string} path @param {unknown} [body] @returns {Promise<Answer>}
 */
export async function ask(path, body) {
  const posted = body ? { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) } : {};
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { ...posted, signal: AbortSignal.timeout(30000) }).catch(() => {
    throw new Error("loadline does not answer");
  });
  const answer = await response.json().catch(() => null);
  if (!response.ok || !answer) throw new Error(answer?.error ?? `the answer was HTTP ${response.status}`, { cause: response.status });
  return answer;
}
