import { ApolloProvider, useMutation, useQuery } from "@apollo/client/react";
import { createRoot } from "react-dom/client";
import { Failure } from "./Failure";
import { Fleet } from "./Fleet";
import { graphql } from "./gql";
import { client } from "./roost";

const VIEWER = graphql(`
  query Viewer {
    workspaces(first: 1) { nodes { id name eventCursor } }
  }
`);
const LOGIN = graphql(`
  mutation Login($input: LoginInput!) {
    login(input: $input) { expiresAt }
  }
`);

function App() {
  const { data, loading, refetch } = useQuery(VIEWER);
  const [login, { error }] = useMutation(LOGIN, { errorPolicy: "all" });
  const workspace = data?.workspaces.nodes[0];
  if (workspace) return <Fleet {...workspace} />;
  if (loading) return null;

  async function signIn(form: FormData) {
    const input = { username: String(form.get("username")), password: String(form.get("password")) };
    if ((await login({ variables: { input } })).data) await refetch();
  }
  return (
    <form className="card sign-in" action={signIn}>
      <h1>Roost</h1>
      <input name="username" aria-label="Username" placeholder="Username" />
      <input name="password" aria-label="Password" placeholder="Password" type="password" />
      <button type="submit">Sign in</button>
      <Failure of="You are not signed in" error={error} />
    </form>
  );
}

createRoot(document.getElementById("root") as HTMLElement).render(
  <ApolloProvider client={client}>
    <App />
  </ApolloProvider>,
);
