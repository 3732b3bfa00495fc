import { Page } from "../../ui/Page";

export default function Instance(_: { name: string }) {
  return <Page title="Instance" />;
}
