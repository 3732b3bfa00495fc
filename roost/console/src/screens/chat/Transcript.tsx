import "./Transcript.css";
import { Button } from "../../ui/Button";
import { NotFound, WhenLoaded } from "../../ui/States";
import { exchangesOf, isOpen } from "./conversation";
import { MessageView } from "./MessageView";
import { SessionContext, useSessionQuery } from "./session";
import { TurnView } from "./TurnView";
import { type LiveConversation, useConversation } from "./useConversation";

/** A session's live conversation, in the flow of a page. */
export function Transcript({ sessionId }: { sessionId: string }) {
  const query = useSessionQuery(sessionId);
  const conversation = useConversation(sessionId);
  return (
    <WhenLoaded query={query}>
      {({ session }) =>
        session ? (
          <SessionContext value={session}>
            <Turns conversation={conversation} />
          </SessionContext>
        ) : (
          <NotFound what="conversation" />
        )
      }
    </WhenLoaded>
  );
}

export function Turns({ conversation }: { conversation: LiveConversation }) {
  return (
    <div className="turns">
      <WhenLoaded query={conversation}>
        {(data) => {
          const exchanges = exchangesOf(data);
          const current = exchanges.find(({ turn }) => turn && isOpen(turn));
          return (
            <>
              {data.before && (
                <div className="turns-earlier">
                  <Button small onClick={conversation.loadEarlier}>
                    Show earlier messages
                  </Button>
                </div>
              )}
              {exchanges.map(({ id, turn, messages }) =>
                turn ? (
                  <TurnView
                    key={id}
                    turn={turn}
                    messages={messages}
                    isBehindAnother={turn.status === "QUEUED" && id !== current?.id}
                  />
                ) : (
                  messages.map((message) => <MessageView key={message.id} message={message} />)
                ),
              )}
            </>
          );
        }}
      </WhenLoaded>
    </div>
  );
}
