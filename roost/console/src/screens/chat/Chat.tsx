import { Page } from "../../ui/Page";

export default function Chat(_: { sessionId: string | undefined }) {
  return <Page title="Chat" />;
}
