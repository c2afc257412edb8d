// One exchange of JSON, with every way that it can fail turned into a Problem.

export class Problem extends Error {
  /** `fields` may hold status, code, correlationId and acrValues. */
  constructor(detail, fields = {}) {
    super(detail);
    Object.assign(this, fields);
  }
}

export async function exchange(url, options = {}) {
  let response, text;
  try {
    response = await fetch(url, { ...options, credentials: "omit", redirect: "error" });
    text = await response.text();
  } catch {
    options.signal?.throwIfAborted();
    throw new Problem(`${new URL(url, location).host} did not answer`, { code: "unreachable" });
  }
  const body = parsed(text);
  if (response.status === 204 || (response.ok && body)) return { body, headers: response.headers };
  const detail = body?.detail ?? body?.error_description ?? body?.error ?? body?.message;
  throw new Problem(detail ?? `the answer, of status ${response.status}, could not be read`, {
    status: response.status,
    code: body?.code,
    correlationId: body?.correlation_id,
    acrValues: response.status === 401 ? (body?.acr_values ?? challengedLevels(response.headers)) : undefined,
  });
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

/** RFC 9470. API Gateway may have renamed the header. */
function challengedLevels(headers) {
  const challenges = ["WWW-Authenticate", "x-amzn-Remapped-WWW-Authenticate"].map((name) => headers.get(name));
  return /\bacr_values="([^"]+)"/.exec(challenges.join())?.[1];
}
