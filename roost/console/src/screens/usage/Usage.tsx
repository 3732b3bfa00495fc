import "./Usage.css";
import { ChartColumn, ChevronLeft, ChevronRight, X } from "lucide-react";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import { Button } from "../../ui/Button";
import { Filters, keyIn } from "../../ui/Filters";
import { InstancePicker } from "../../ui/InstancePicker";
import { Page, Section } from "../../ui/Page";
import { useAddressState } from "../../ui/Search";
import { Empty, WhenLoaded } from "../../ui/States";
import { UserPicker } from "../../ui/UserPicker";
import { Breakdown } from "./Breakdown";
import { DayChart } from "./DayChart";
import { MEASURES, SPENDING_EVENTS } from "./measures";
import { addMonths, formatMonth, isMonth, thisMonth } from "./months";
import { Prices } from "./Prices";
import { Quotas } from "./Quotas";
import { Totals } from "./Totals";

const MONTH_USAGE = graphql(`
  query MonthUsage($month: String!, $filter: UsageFilter!) {
    usage(month: $month, filter: $filter) {
      month
      totals { ...MonthTotals }
      days { date totals { ...Used } }
      instances: breakdown(by: INSTANCE, first: 200) { ...Share }
      users: breakdown(by: USER, first: 200) { ...Share }
      models: breakdown(by: MODEL, first: 200) { ...Share }
      agents: breakdown(by: AGENT, first: 200) { ...Share }
    }
  }
`);

export default function Usage() {
  const { workspace } = useSignedIn();
  const { canManage } = workspace.viewerPermissions;
  const [chosenMonth, setMonth] = useAddressState("month");
  const [shown, setShown] = useAddressState("show");
  const [instance, setInstance] = useAddressState("instance");
  const [user, setUser] = useAddressState("user");
  const [model, setModel] = useAddressState("model");
  const [agent, setAgent] = useAddressState("agent");
  const month = isMonth(chosenMonth) ? chosenMonth : thisMonth();
  const filter = {
    workspaceId: workspace.id,
    instanceId: instance || null,
    userId: (canManage && user) || null,
    model: model || null,
    agentId: agent || null,
  };
  const query = useLiveQuery(MONTH_USAGE, { month, filter }, { on: SPENDING_EVENTS });
  const report = query.data?.usage;
  // Models that run for free would leave a chart of cost empty.
  const usual = report?.totals.totalTokens && !Number(report.totals.costUsd) ? "tokens" : "cost";
  const measure = MEASURES[keyIn(MEASURES, shown) ?? usual];
  const agentName = report?.agents.find(({ key }) => key === agent)?.name;
  const unpriced = report?.models.find(({ totals }) => totals.unpricedCalls)?.key;

  const measures = (
    <fieldset className="usage-measures" aria-label="What the charts show">
      {Object.entries(MEASURES).map(([name, each]) => (
        <button
          key={name}
          type="button"
          aria-pressed={each === measure}
          onClick={() => setShown(name)}
        >
          {each.label}
        </button>
      ))}
    </fieldset>
  );
  return (
    <Page
      title="Usage"
      description={canManage ? undefined : "What your own chats and tasks have used."}
      actions={<MonthSwitch month={month} onChange={setMonth} />}
    >
      <div className="stack">
        <Filters>
          <InstancePicker
            label="Instance"
            placeholder="All instances"
            value={instance}
            onChange={setInstance}
          />
          {canManage && (
            <UserPicker label="Person" placeholder="Everyone" value={user} onChange={setUser} />
          )}
          {model && <ChosenFilter text={`Model: ${model}`} onClear={() => setModel("")} />}
          {agent && (
            <ChosenFilter
              text={agentName ? `Agent: ${agentName}` : "One agent"}
              onClear={() => setAgent("")}
            />
          )}
        </Filters>
        <WhenLoaded query={query}>
          {({ usage }) =>
            usage.totals.modelCalls || usage.totals.requests ? (
              <Totals totals={usage.totals} />
            ) : (
              <div className="card">
                <Empty icon={ChartColumn} title={`Nothing was used in ${formatMonth(usage.month)}`}>
                  {instance || user || model || agent
                    ? "No call to a model matches these filters."
                    : "Each call to a model is counted here as it ends."}
                </Empty>
              </div>
            )
          }
        </WhenLoaded>
      </div>
      {report && report.totals.modelCalls > 0 && (
        <Section title="By day" description="Days and months are in UTC." actions={measures}>
          <DayChart key={report.month} days={report.days} measure={measure} />
          <div className="breakdowns">
            <Breakdown
              title="By instance"
              shares={report.instances}
              measure={measure}
              onChoose={setInstance}
            />
            {canManage && (
              <Breakdown
                title="By person"
                shares={report.users}
                measure={measure}
                onChoose={setUser}
              />
            )}
            <Breakdown
              title="By model"
              shares={report.models}
              measure={measure}
              onChoose={setModel}
            />
            <Breakdown
              title="By agent"
              shares={report.agents}
              measure={measure}
              onChoose={setAgent}
            />
          </div>
        </Section>
      )}
      <Quotas />
      {canManage && <Prices unpricedModel={unpriced ?? ""} />}
    </Page>
  );
}

function MonthSwitch({ month, onChange }: { month: string; onChange: (month: string) => void }) {
  function step(count: number) {
    const next = addMonths(month, count);
    onChange(next === thisMonth() ? "" : next);
  }
  return (
    <>
      <Button icon={ChevronLeft} label="Previous month" onClick={() => step(-1)} />
      <span className="usage-month" aria-live="polite">
        {formatMonth(month)}
      </span>
      <Button
        icon={ChevronRight}
        label="Next month"
        disabled={month >= thisMonth()}
        onClick={() => step(1)}
      />
    </>
  );
}

function ChosenFilter({ text, onClear }: { text: string; onClear: () => void }) {
  return (
    <span className="usage-filter">
      <span className="truncate">{text}</span>
      <Button variant="quiet" small icon={X} label={`Clear ${text}`} onClick={onClear} />
    </span>
  );
}
