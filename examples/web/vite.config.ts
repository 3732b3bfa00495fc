// With the API on the page's own origin, the HttpOnly cookie signs in requests and sockets alike.
const target = process.env.ROOST_URL ?? "http://127.0.0.1:8000";

export default { server: { proxy: { "/graphql": { target, ws: true } } } };
