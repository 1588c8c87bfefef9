// Asking the server.

/** Give the reply to a question, or throw the server's sentence. */
export async function ask(question, parameters = {}) {
  let reply;
  try {
    reply = await fetch(`api/${question}?${new URLSearchParams(parameters)}`);
  } catch {
    throw new Error("The server does not answer. Is pyquad serve still running?");
  }
  if (reply.ok) return reply.json();
  const { error } = await reply.json().catch(() => ({}));
  const message = error ?? `The server answered with status ${reply.status}.`;
  // A refusal would be the same again. Any other failure may pass.
  throw Object.assign(new Error(message), { isRefusal: reply.status < 500 });
}

/** Wrap a function so that one call runs at a time. Of those that wait, only the last is made. */
export function oneAtATime(work) {
  let waiting = null;
  let running = false;
  return async (...given) => {
    waiting = given;
    if (running) return;
    running = true;
    try {
      while (waiting) {
        [given, waiting] = [waiting, null];
        await work(...given);
      }
    } finally {
      running = false;
    }
  };
}

/** Wrap a function so that it runs again only when its arguments change, or after a failure. */
export function remembering(work) {
  let key, result;
  return (...given) => {
    const asked = JSON.stringify(given);
    if (key !== asked) {
      key = asked;
      result = work(...given);
      result.catch(() => {
        if (key === asked) key = undefined;
      });
    }
    return result;
  };
}
