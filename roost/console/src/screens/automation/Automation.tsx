import "./Automation.css";
import { Plus } from "lucide-react";
import { useState } from "react";
import { Redirect, Route, Switch } from "wouter";
import { Button } from "../../ui/Button";
import { keyIn } from "../../ui/Filters";
import { Page, Tabs } from "../../ui/Page";
import { LoopDialog } from "./LoopDialog";
import { LoopList } from "./LoopList";
import { LoopPage } from "./LoopPage";
import { ScheduleDialog } from "./ScheduleDialog";
import { ScheduleList } from "./ScheduleList";
import { SchedulePage } from "./SchedulePage";
import { TaskDialog } from "./TaskDialog";
import { TaskList } from "./TaskList";
import { TaskPage } from "./TaskPage";
import { WebhookDialog } from "./WebhookDialog";
import { WebhookList } from "./WebhookList";
import { WebhookPage } from "./WebhookPage";

const KINDS = {
  schedules: {
    label: "Schedules",
    add: "New schedule",
    List: ScheduleList,
    New: ScheduleDialog,
    One: SchedulePage,
  },
  webhooks: {
    label: "Webhooks",
    add: "New webhook",
    List: WebhookList,
    New: WebhookDialog,
    One: WebhookPage,
  },
  tasks: { label: "Tasks", add: "New task", List: TaskList, New: TaskDialog, One: TaskPage },
  loops: { label: "Loops", add: "New loop", List: LoopList, New: LoopDialog, One: LoopPage },
};
const TABS = Object.entries(KINDS).map(([name, { label }]) => ({
  href: `/automation/${name}`,
  label,
}));
const TO_FIRST = <Redirect replace to="/automation/schedules" />;

export default function Automation() {
  return (
    <Switch>
      <Route path="/automation/:name/:id?">
        {({ name, id }) => {
          const known = keyIn(KINDS, name);
          if (!known) return TO_FIRST;
          const { One } = KINDS[known];
          return id ? <One key={id} id={id} /> : <Lists name={known} />;
        }}
      </Route>
      <Route>{TO_FIRST}</Route>
    </Switch>
  );
}

function Lists({ name }: { name: keyof typeof KINDS }) {
  const [adding, setAdding] = useState<string>();
  const { add, List, New } = KINDS[name];
  return (
    <Page
      title="Automation"
      tabs={<Tabs label="Kinds of automation" tabs={TABS} />}
      actions={
        <Button variant="primary" icon={Plus} onClick={() => setAdding(name)}>
          {add}
        </Button>
      }
    >
      <div className="stack">
        <List />
      </div>
      {adding === name && <New onClose={() => setAdding(undefined)} />}
    </Page>
  );
}
