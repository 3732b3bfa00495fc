// Tells Roost's model gateway which run makes each call, in a header that is signed with a key
// that only this process has. A command can forge a trace id, or read one from the log.
import { createHmac } from "node:crypto";
import { subscribe } from "node:diagnostics_channel";

const MAX_CALLS = 1000;

// OpenClaw loads a plugin several times in one process, and again when the config changes.
const shared = (globalThis[Symbol.for("roost.callers")] ??= {
  key: undefined,
  runs: new Map(), // by the span id of a call
  isSigning: false,
});

function noteCall(_event, { runId, sessionKey, trace }) {
  shared.runs.set(trace.spanId, { runId, sessionKey });
  if (shared.runs.size > MAX_CALLS) shared.runs.delete(shared.runs.keys().next().value);
}

function sign({ request }) {
  const isForRoost =
    String(request.origin).startsWith("http://127.0.0.1:") && request.path.startsWith("/models/");
  if (!(shared.key && isForRoost)) return;
  const at = request.headers.findIndex((name, i) => i % 2 === 0 && /^traceparent$/i.test(name));
  const run = at >= 0 && shared.runs.get(String(request.headers[at + 1]).split("-")[2]);
  if (!run) return;
  const claim = Buffer.from(JSON.stringify(run)).toString("base64");
  const signature = createHmac("sha256", shared.key).update(claim).digest("hex");
  request.addHeader("x-roost-run", `${claim}.${signature}`);
}

export function registerCallers(api) {
  api.on("model_call_started", noteCall);
  if (!shared.isSigning) subscribe("undici:request:create", sign);
  shared.isSigning = true;

  // The first key stays, since a command has the gateway's token and could send another.
  api.registerGatewayMethod("roost.signCalls", ({ params, respond }) => {
    shared.key ??= params.key;
    respond(true, {});
  });
}
