import { Page } from "../../ui/Page";

export default function Fleet() {
  return <Page title="Fleet" />;
}
