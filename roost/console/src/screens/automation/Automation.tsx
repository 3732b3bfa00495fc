import { Page } from "../../ui/Page";

export default function Automation() {
  return <Page title="Automation" />;
}
