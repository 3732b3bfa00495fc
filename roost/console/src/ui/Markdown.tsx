import "./Markdown.css";
import { type ComponentProps, memo, useDeferredValue } from "react";
import ReactMarkdown, { type Components, type ExtraProps } from "react-markdown";
import rehypeHighlight from "rehype-highlight";
import remarkBreaks from "remark-breaks";
import remarkGfm from "remark-gfm";
import { CopyButton } from "./Button";
import { ErrorBoundary } from "./States";

/** Longer text is shown plain, since it is parsed again each time that it grows. */
const MAX_MARKDOWN_LENGTH = 60_000;

type Node = NonNullable<ExtraProps["node"]>["children"][number];

function textOf(node: Node): string {
  if (node.type === "element") return node.children.map(textOf).join("");
  return node.type === "text" ? node.value : "";
}

/** Keeps only whole web and mail addresses. A relative one would lead into Roost itself. */
function safeUrl(url: string): string | undefined {
  return /^(https?:\/\/|mailto:)/i.test(url) && URL.canParse(url) ? url : undefined;
}

function ExternalLink({ href, children }: ComponentProps<"a">) {
  if (!href) return children;
  return (
    <a href={href} title={href} target="_blank" rel="noopener noreferrer nofollow">
      {children}
    </a>
  );
}

function CodeBlock({ node, children }: ComponentProps<"pre"> & ExtraProps) {
  const code = node?.children[0];
  const classes = code?.type === "element" ? String(code.properties.className) : "";
  return (
    <div className="code-block">
      <div className="code-block-bar">
        <span className="truncate">{/language-([^,]+)/.exec(classes)?.[1]}</span>
        <CopyButton text={node ? textOf(node).replace(/\n$/, "") : ""} label="Copy the code" />
      </div>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: so that the keyboard can scroll it */}
      <pre tabIndex={0}>{children}</pre>
    </div>
  );
}

/** An agent's headings stay out of the page's outline. */
const heading = (size: string) => (props: ComponentProps<"h1">) => (
  <p className={`heading ${size}`}>{props.children}</p>
);

const COMPONENTS: Components = {
  a: ExternalLink,
  // An image is never fetched, since its address could carry data out.
  img: ({ src, alt }) => (
    <ExternalLink href={src}>{`Image: ${alt || src || "no address"}`}</ExternalLink>
  ),
  input: ({ checked }) => <input type="checkbox" checked={!!checked} disabled aria-label="Done" />,
  pre: CodeBlock,
  table: ({ children }) => (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: so that the keyboard can scroll it
    <div className="markdown-table" tabIndex={0}>
      <table>{children}</table>
    </div>
  ),
  h1: heading("large"),
  h2: heading("large"),
  h3: heading(""),
  h4: heading(""),
  h5: heading(""),
  h6: heading(""),
};

const Parsed = memo(function Parsed({ text }: { text: string }) {
  return (
    <ReactMarkdown
      remarkPlugins={[[remarkGfm, { singleTilde: false }], remarkBreaks]}
      rehypePlugins={[highlight]}
      components={COMPONENTS}
      urlTransform={safeUrl}
    >
      {text}
    </ReactMarkdown>
  );
});

// Set up once, since it registers all its grammars each time.
const highlighter = rehypeHighlight();
const highlight = () => highlighter;

/** An agent's text. HTML in it is shown as it was written, and nothing is fetched for it. */
export function Markdown({ text }: { text: string }) {
  const deferred = useDeferredValue(text);
  const plain = <p className="keep-lines">{deferred}</p>;
  return (
    <div className="markdown">
      {deferred.length > MAX_MARKDOWN_LENGTH ? (
        plain
      ) : (
        <ErrorBoundary fallback={plain}>
          <Parsed text={deferred} />
        </ErrorBoundary>
      )}
    </div>
  );
}
