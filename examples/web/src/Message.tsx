import { useMutation } from "@apollo/client/react";
import { Failure } from "./Failure";
import { graphql } from "./gql";
import type { ShownFragment } from "./gql/graphql";

graphql(`
  fragment Shown on Message {
    id role status isWithdrawn text
    turn { id status error }
    content {
      __typename
      ... on ToolStatusContent { tool arguments state output }
      ... on ActionCardContent { title description isOpen selectedActionId actions { id label } }
    }
  }
`);
const RESPOND = graphql(`mutation Respond($input: RespondToActionInput!) { respondToAction(input: $input) { id } }`);

export function Message({ id, role, status, isWithdrawn, text, turn, content }: ShownFragment) {
  const [respond, { error }] = useMutation(RESPOND, { errorPolicy: "all" });
  if (isWithdrawn) return null;
  if (content.__typename === "ToolStatusContent") {
    return (
      <details>
        <summary>{content.tool} <small>{content.state.toLowerCase()}</small></summary>
        <pre>{`${JSON.stringify(content.arguments)}\n${content.output}`}</pre>
      </details>
    );
  }
  if (content.__typename === "ActionCardContent") {
    const offered = content.actions.filter((action) => content.isOpen || action.id === content.selectedActionId);
    return (
      <fieldset disabled={!content.isOpen}>
        <legend>{content.title}</legend>
        <pre>{content.description}</pre>
        {offered.map((action) => (
          <button key={action.id} type="button" onClick={() => respond({ variables: { input: { messageId: id, actionId: action.id } } })}>
            {action.label}
          </button>
        ))}
        <Failure of="That did not work" error={error} />
      </fieldset>
    );
  }
  if (role !== "USER") return <p className={status === "PENDING" ? "answer live" : "answer"}>{text}</p>;
  return (
    <>
      <p className="prompt">{text}</p>
      <Failure of="The turn failed" error={turn?.error ? { message: turn.error } : undefined} />
    </>
  );
}
