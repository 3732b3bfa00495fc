import { openStorage } from "./storage.js";

const endpoint = location.origin + location.pathname;
const EVENTS_SHOWN = 200;

// Ids from earlier results fill in variables that are left empty, so the tabs need no pasting.
const CARRIED = { createInstance: "instanceId", createSession: "sessionId", sendMessage: "turnId" };
const carried = {};

// These tabs also work on an instance from an earlier visit. Other operations get no such guess,
// since one of them might delete it.
const TABS_FOR_ANY_INSTANCE = ["Session", "Logs"];
const INSTANCES = `query ($id: ID!) { instance(id: $id) { id } instances(last: 1) { nodes { id } } }`;

function lacks(operation, name) {
  return operation.query.includes(`$${name}`) && operation.variables?.[name] == null;
}

function withVariables(operation, variables) {
  return { ...operation, variables: { ...operation.variables, ...variables } };
}

async function withCarriedIds(operation, headers) {
  const names = Object.values(CARRIED).filter((name) => lacks(operation, name));
  const ids = Object.fromEntries(names.map((name) => [name, carried[name]]));
  if ("instanceId" in ids && TABS_FOR_ANY_INSTANCE.includes(operation.operationName)) {
    const variables = { id: ids.instanceId ?? "" };
    const { data } = await post({ query: INSTANCES, variables }, headers);
    ids.instanceId = (data?.instance ?? data?.instances.nodes[0])?.id;
  }
  return withVariables(operation, ids);
}

async function post(operation, headers) {
  const response = await fetch(endpoint, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify(operation),
  });
  return response.json();
}

async function request(operation, headers) {
  let result = await post(operation, headers);
  const isTaken = result.errors?.[0].extensions?.reason === "NAME_TAKEN";
  if (isTaken && operation.operationName === "Create" && lacks(operation, "displayName")) {
    const displayName = `My agent ${Date.now().toString(36).slice(-5)}`;
    result = await post(withVariables(operation, { displayName }), headers);
  }
  for (const [field, name] of Object.entries(CARRIED)) {
    carried[name] = result.data?.[field]?.id ?? carried[name];
  }
  return result;
}

// GraphiQL shows only a subscription's latest result, so each result here holds the earlier ones.
function subscribe(operation, headers) {
  return {
    subscribe(observer) {
      const url = endpoint.replace(/^http/, "ws");
      const client = graphqlWs.createClient({ url, connectionParams: headers, retryAttempts: 0 });
      let results = [];
      const show = (result) => {
        results = [...results, result].slice(-EVENTS_SHOWN);
        observer.next({ results });
      };
      const unsubscribe = client.subscribe(operation, {
        next: (result) => show(result.errors ? result : Object.values(result.data)[0]),
        complete: () => observer.complete(),
        error(cause) {
          const message = cause.code === 4403 ? "Sign in first." : "The connection was closed.";
          show({ errors: Array.isArray(cause) ? cause : [{ message }] });
          observer.complete();
        },
      });
      observer.next({ results });
      return { unsubscribe };
    },
  };
}

// Just after a change of tab, GraphiQL still has the last tab's syntax tree and operation name.
function definitionOf({ query, operationName }) {
  const { getOperationAST, parse } = GraphiQL.GraphQL;
  try {
    return getOperationAST(parse(query), operationName) ?? getOperationAST(parse(query));
  } catch {
    return null; // the server will name the syntax error
  }
}

async function fetcher(operation, { headers } = {}) {
  const definition = definitionOf(operation);
  const operationName = definition ? definition.name?.value : operation.operationName;
  const send = definition?.operation === "subscription" ? subscribe : request;
  return send(await withCarriedIds({ ...operation, operationName }, headers), headers);
}

const storage = openStorage();
const defaultTabs = await (await fetch("graphiql/tabs.json")).json();
ReactDOM.createRoot(document.getElementById("graphiql")).render(
  React.createElement(GraphiQL, { fetcher, defaultTabs, storage, shouldPersistHeaders: false }),
);
