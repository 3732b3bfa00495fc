// What every client is asked to do. Relay's compiler reads these too, so each has its file's name.
const graphql = ([text]) => text;

export const LOGIN = graphql`
  mutation operationsLoginMutation($input: LoginInput!) { login(input: $input) { token } }
`;
export const VIEWER = graphql`
  query operationsViewerQuery { viewer { id username } }
`;
export const START = graphql`
  mutation operationsStartMutation($input: CreateSessionInput!) { createSession(input: $input) { id } }
`;
export const SEND = graphql`
  mutation operationsSendMutation($input: SendMessageInput!) { sendMessage(input: $input) { id } }
`;
export const EVENTS = graphql`
  subscription operationsEventsSubscription($id: ID!, $after: String) {
    turnEvents(turnId: $id, after: $after) {
      __typename
      cursor
      ... on TextDelta { text }
      ... on TurnEnded { turn { id content } }
    }
  }
`;
