import { Page } from "../../ui/Page";

export default function Start(_: { name: string | undefined }) {
  return <Page title="Start" />;
}
