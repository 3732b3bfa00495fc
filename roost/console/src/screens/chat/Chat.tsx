import "./Chat.css";
import { useSearch } from "wouter";
import { NewChat } from "./NewChat";
import { SessionList } from "./SessionList";
import { SessionView } from "./SessionView";

/** The list of chats beside the one that is open. A phone shows one or the other. */
export default function Chat({ sessionId }: { sessionId: string | undefined }) {
  const showsList = !useSearch() && !sessionId;
  return (
    <div className={showsList ? "chat shows-list" : "chat"}>
      {showsList && <h1 className="visually-hidden narrow-only">Chats</h1>}
      <SessionList openId={sessionId} />
      <div className="chat-main">
        {sessionId && sessionId !== "new" ? (
          <SessionView key={sessionId} id={sessionId} />
        ) : (
          <NewChat />
        )}
      </div>
    </div>
  );
}
