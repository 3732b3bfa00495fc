// A sub-agent's file tools are confined to the folder that its parent starts it in, and OpenClaw
// has no setting against choosing `/`. So only the plain arguments of a spawn are let through.
const ALLOWED = ["task", "taskName", "label", "model", "thinking", "runTimeoutSeconds", "context"];
const DEFAULTS = { runtime: "subagent", mode: "run", cleanup: "keep", sandbox: "inherit" };

export default {
  id: "roost-confinement",
  register(api) {
    api.on("before_tool_call", ({ toolName, params }) => {
      if (toolName !== "sessions_spawn") return;
      const refused = Object.entries(params).filter(
        ([name, value]) => value && !ALLOWED.includes(name) && DEFAULTS[name] !== value,
      );
      if (refused.length === 0) return;
      const names = refused.map(([name]) => name).join(", ");
      return { block: true, blockReason: `Not available on this instance: ${names}. Leave it out.` };
    });
    // OpenClaw goes on without a plugin that it cannot load, so Roost looks for this in its greeting.
    api.registerGatewayMethod("roost.confinement", ({ respond }) => respond(true, {}));
  },
};
