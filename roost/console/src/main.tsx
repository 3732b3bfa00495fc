import "./ui/theme.css";
import "./ui/base.css";
import { ApolloProvider } from "@apollo/client/react";
import { createRoot } from "react-dom/client";
import { Router } from "wouter";
import { client } from "./api/client";
import { App } from "./app/App";

createRoot(document.getElementById("root") as HTMLElement).render(
  <ApolloProvider client={client}>
    <Router base="/console">
      <App />
    </Router>
  </ApolloProvider>,
);
