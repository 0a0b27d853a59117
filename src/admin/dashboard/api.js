// Calls to the admin API, and the token that they carry. Only this tab keeps it.

const TOKEN_KEY = "larder-token";
const TIMEOUT = 20_000; // milliseconds; a node may itself be waiting for a silent one

// A call that failed. `status` is 0 if no answer came. `faults` lists {field, detail}.
export class Problem extends Error {
  constructor(status, detail, faults = []) {
    super(detail);
    this.status = status;
    this.faults = faults;
  }
}

export const fieldProblem = (field, detail) => new Problem(422, detail, [{field, detail}]);

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;
export const keepToken = token => sessionStorage.setItem(TOKEN_KEY, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN_KEY);

function problemOf(status, {detail = `the answer had status ${status}`, field, errors}) {
  const own = field ? [{field, detail: detail.replace(`${field}: `, "")}] : [];
  return new Problem(status, detail, errors ?? own);
}

// Paths are relative, so that the page also works under a prefix, behind a proxy.
export async function call(method, path, body) {
  let response, answer;
  try {
    response = await fetch(path, {
      method,
      headers: {Authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}`},
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT),
    });
    answer = await response.json();
  } catch {
    if (!response || response.ok) throw new Problem(0, "the node did not answer");
  }
  if (!response.ok) throw problemOf(response.status, answer ?? {});
  return answer;
}

export const sitePath = name => `v1/sites/${encodeURIComponent(name)}`;
