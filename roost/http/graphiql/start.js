const endpoint = location.origin + location.pathname;
const EVENTS_SHOWN = 200;

// Ids from earlier results fill in variables that are left empty, so the tabs need no pasting.
const CARRIED = { createInstance: "instanceId", createSession: "sessionId", sendMessage: "turnId" };

function withCarriedIds(operation) {
  const variables = { ...operation.variables };
  for (const name of Object.values(CARRIED)) {
    const id = sessionStorage.getItem(name);
    if (id && operation.query.includes(`$${name}`)) variables[name] ??= id;
  }
  return { ...operation, variables };
}

async function request(operation, headers) {
  const response = await fetch(endpoint, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify(operation),
  });
  const result = await response.json();
  for (const [field, name] of Object.entries(CARRIED)) {
    const id = result.data?.[field]?.id;
    if (id) sessionStorage.setItem(name, id);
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

function fetcher(operation, { headers } = {}) {
  const definition = definitionOf(operation);
  const operationName = definition ? definition.name?.value : operation.operationName;
  const send = definition?.operation === "subscription" ? subscribe : request;
  return send(withCarriedIds({ ...operation, operationName }), headers);
}

const defaultTabs = await (await fetch("graphiql/tabs.json")).json();
ReactDOM.createRoot(document.getElementById("graphiql")).render(
  React.createElement(GraphiQL, { fetcher, defaultTabs }),
);
