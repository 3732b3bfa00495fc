// Adds Roost's instructions (persona, role, memories) to a run's system prompt. Roost sends them
// ahead of its own runs. A run that OpenClaw begins, as with a sub-agent's result, waits for them.
const WAIT_MS = 60_000; // after which it goes on without; OpenClaw gives a report two minutes
const MAX_BRIEFINGS = 1000;
const ROOST_SESSION = /^agent:[^:]+:sess_/;

// OpenClaw loads a plugin several times in one process, and again when the config changes.
const shared = (globalThis[Symbol.for("roost.briefings")] ??= {
  briefings: new Map(), // by run id
  waiting: new Map(), // by run id: its session's key, and what lets it go on
  emit: undefined,
});

function store({ runId, instructions, note }) {
  shared.briefings.set(runId, { instructions, note });
  if (shared.briefings.size > MAX_BRIEFINGS) {
    shared.briefings.delete(shared.briefings.keys().next().value);
  }
  shared.waiting.get(runId)?.resolve();
}

async function waitForBriefing({ runId, sessionKey }) {
  const { promise, resolve } = Promise.withResolvers();
  const timer = setTimeout(() => store({ runId }), WAIT_MS);
  shared.waiting.set(runId, { sessionKey, resolve });
  shared.emit?.({ runId, sessionKey, stream: "roost-companion.waiting", data: {} });
  await promise;
  clearTimeout(timer);
  shared.waiting.delete(runId);
}

// OpenClaw tries no fallback after a model that a user chose, but does after one that it chose.
function asAutomaticChoice(entry) {
  if (entry.modelOverrideSource !== "user") return null;
  return {
    modelOverrideSource: "auto",
    modelOverrideFallbackOriginProvider: entry.providerOverride,
    modelOverrideFallbackOriginModel: entry.modelOverride,
  };
}

async function addInstructions(_event, run) {
  const isFromAnotherSession = run.inputProvenance?.kind === "inter_session";
  if (isFromAnotherSession && ROOST_SESSION.test(run.sessionKey)) {
    if (!shared.briefings.has(run.runId)) await waitForBriefing(run);
  }
  const briefing = shared.briefings.get(run.runId);
  return { appendSystemContext: briefing?.instructions, appendContext: briefing?.note };
}

export function registerBriefings(api) {
  api.on("before_prompt_build", addInstructions, { timeoutMs: WAIT_MS + 5000 });
  if (api.registrationMode === "full") shared.emit = api.agent.events.emitAgentEvent;

  api.agent.events.registerAgentEventSubscription({
    id: "forget-briefing",
    streams: ["lifecycle"],
    handle({ runId, data }) {
      if (data.phase !== "end" && data.phase !== "error") return;
      shared.waiting.get(runId)?.resolve();
      shared.briefings.delete(runId);
    },
  });

  api.registerGatewayMethod("roost.brief", async ({ params, respond }) => {
    if (params.allowFallbacks) {
      await api.runtime.agent.session.patchSessionEntry({
        sessionKey: params.sessionKey,
        preserveActivity: true,
        update: asAutomaticChoice,
      });
    }
    store(params);
    respond(true, {});
  });

  api.registerGatewayMethod("roost.waiting", ({ respond }) => {
    const runs = [...shared.waiting].map(([runId, { sessionKey }]) => ({ runId, sessionKey }));
    respond(true, { runs });
  });
}
