import { javascriptLanguage } from "@codemirror/lang-javascript";

/** JSON5 is one JavaScript expression. */
export const json5 = javascriptLanguage.configure({ top: "SingleExpression" });
