import "./Start.css";
import { Check } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Redirect, useLocation } from "wouter";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import type { SetUpQuery } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { WhenLoaded } from "../../ui/States";
import { Title } from "../../ui/Title";
import { CreateInstanceForm } from "../fleet/CreateInstanceForm";
import { AddProvider } from "../settings/AddProvider";
import { Starting } from "./Starting";

const SET_UP = graphql(`
  query SetUp($workspaceId: ID!) {
    modelProviders(workspaceId: $workspaceId) { id name source models { name } }
    serverInfo { backend }
  }
`);

/** The way from nothing to a first chat. `name` is that of the instance, once it exists. */
export default function Start({ name }: { name: string | undefined }) {
  const { workspace } = useSignedIn();
  const { canCreateInstances } = workspace.viewerPermissions;
  const query = useLiveQuery(SET_UP, canCreateInstances ? { workspaceId: workspace.id } : null);
  if (!canCreateInstances) return <Redirect replace to="/chat" />;
  return (
    <div className="page">
      <Title text="Set up an agent" />
      <div className="start stack">
        <div className="stack tight">
          <h1>Set up an agent</h1>
          <p className="muted">Give it a model and a name, and then talk to it.</p>
        </div>
        <WhenLoaded query={query}>{(data) => <Steps name={name} {...data} />}</WhenLoaded>
      </div>
    </div>
  );
}

function Steps({ name, modelProviders, serverInfo }: SetUpQuery & { name: string | undefined }) {
  const [, navigate] = useLocation();
  const providers = modelProviders.filter(({ source }) => source !== "CONFIG");
  // Kept as state, since a new provider is listed before its default model has been chosen.
  const [hasModel, setHasModel] = useState(providers.length > 0);
  const current = name ? 3 : hasModel ? 2 : 1;
  const hasOfflineModel = serverInfo.backend === "LOCAL";
  const models = providers.map((provider) =>
    [provider.name, provider.models[0]?.name].filter(Boolean).join("/"),
  );
  const withoutProvider = hasOfflineModel ? "A scripted offline model answers" : "No model answers";
  const skip = (
    <Button variant="quiet" onClick={() => setHasModel(true)}>
      {hasOfflineModel ? "Try it without a key" : "Do this later"}
    </Button>
  );
  return (
    <ol className="steps">
      <Step
        number={1}
        current={current}
        title="Add a model provider"
        result={models.join(", ") || `${withoutProvider} until you add a provider in the settings.`}
      >
        <AddProvider onAdded={() => setHasModel(true)} actions={skip} />
      </Step>
      <Step number={2} current={current} title="Create an instance" result={name}>
        <CreateInstanceForm
          suggestedName="Helper"
          onCreated={(created) => navigate(`/start/${created}`, { replace: true })}
        />
      </Step>
      <Step number={3} current={current} title="Watch it start, and chat">
        {name && <Starting name={name} />}
      </Step>
    </ol>
  );
}

type StepProps = {
  number: number;
  current: number;
  title: string;
  result?: ReactNode;
  children: ReactNode;
};

function Step({ number, current, title, result, children }: StepProps) {
  const isDone = number < current;
  return (
    <li className={isDone ? "done" : ""} aria-current={number === current ? "step" : undefined}>
      <span className="step-mark">{isDone ? <Check role="img" aria-label="done" /> : number}</span>
      <div className="grow">
        <h2>{title}</h2>
        {isDone && <p className="muted">{result}</p>}
        {number === current && <div className="step-content">{children}</div>}
      </div>
    </li>
  );
}
