import "./Editor.css";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import {
  bracketMatching,
  HighlightStyle,
  type Language,
  syntaxHighlighting,
} from "@codemirror/language";
import { Annotation, EditorState } from "@codemirror/state";
import { EditorView, highlightSpecialChars, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import {
  type Ref,
  useEffect,
  useEffectEvent,
  useImperativeHandle,
  useLayoutEffect,
  useRef,
} from "react";
import { nonce } from "../../../ui/nonce";
import { issueDisplay, type LineIssue, showIssues } from "./issues";

const colours = HighlightStyle.define([
  { tag: tags.comment, color: "var(--muted)", fontStyle: "italic" },
  { tag: tags.string, color: "var(--good)" },
  { tag: [tags.number, tags.bool, tags.null, tags.keyword], color: "var(--violet)" },
  { tag: tags.propertyName, color: "var(--busy)" },
]);
const fromOutside = Annotation.define<boolean>();

export type EditorHandle = { goToLine: (line: number) => void };

type EditorProps = {
  label: string;
  value: string;
  /** Without it, the text can only be read. */
  onChange?: ((text: string) => void) | undefined;
  onSave?: () => void;
  language?: Language | undefined;
  /** They are placed when this array changes, and then move with their lines. */
  issues?: LineIssue[] | undefined;
  ref?: Ref<EditorHandle>;
};

/** A text editor that fills a tab. Tab leaves it, and a text with CRLF keeps that line ending. */
export function Editor({ label, value, onChange, onSave, language, issues, ref }: EditorProps) {
  const parent = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView>(null);
  const isReadOnly = !onChange;
  const firstValue = useEffectEvent(() => value);
  const report = useEffectEvent((text: string) =>
    onChange?.(value.includes("\r\n") ? text.replaceAll("\n", "\r\n") : text),
  );
  const save = useEffectEvent(() => onSave?.());

  useLayoutEffect(() => {
    if (!parent.current) return;
    const saveKey = {
      key: "Mod-s",
      run() {
        save();
        return true;
      },
    };
    const created = new EditorView({
      parent: parent.current,
      doc: firstValue(),
      extensions: [
        EditorView.cspNonce.of(nonce),
        EditorView.contentAttributes.of({ "aria-label": label, tabindex: "0" }),
        EditorView.lineWrapping,
        EditorView.updateListener.of(({ transactions, state }) => {
          const isTyped = transactions.some(
            (each) => each.docChanged && !each.annotation(fromOutside),
          );
          if (isTyped) report(state.doc.toString());
        }),
        EditorState.readOnly.of(isReadOnly),
        lineNumbers(),
        highlightSpecialChars(),
        history(),
        bracketMatching(),
        syntaxHighlighting(colours),
        keymap.of([saveKey, ...defaultKeymap, ...historyKeymap]),
        language ?? [],
        issueDisplay,
      ],
    });
    view.current = created;
    return () => created.destroy();
  }, [label, language, isReadOnly]);

  useLayoutEffect(() => {
    const state = view.current?.state;
    const insert = state?.toText(value);
    if (!state || !insert || state.doc.eq(insert)) return;
    view.current?.dispatch({
      changes: { from: 0, to: state.doc.length, insert },
      annotations: fromOutside.of(true),
    });
  }, [value]);

  useEffect(() => view.current?.dispatch({ effects: showIssues.of(issues ?? []) }), [issues]);

  useImperativeHandle(ref, () => ({
    goToLine(line) {
      if (!view.current) return;
      const { doc } = view.current.state;
      const anchor = doc.line(Math.min(line, doc.lines)).to;
      view.current.dispatch({
        selection: { anchor },
        effects: EditorView.scrollIntoView(anchor, { y: "center" }),
      });
      view.current.focus();
    },
  }));

  return (
    <div className="instance-pane editor-pane">
      <div ref={parent} className="instance-pane-content" />
    </div>
  );
}
