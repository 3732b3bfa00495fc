/** Shows problems in an editor, each under its line. */
import { StateEffect, StateField } from "@codemirror/state";
import { Decoration, type DecorationSet, EditorView, WidgetType } from "@codemirror/view";

export type LineIssue = { line: number; tone: "bad" | "warning"; message: string };

class IssueWidget extends WidgetType {
  private readonly issue: LineIssue;

  constructor(issue: LineIssue) {
    super();
    this.issue = issue;
  }

  override toDOM() {
    const element = document.createElement("div");
    element.className = `editor-issue ${this.issue.tone}`;
    element.textContent = this.issue.message.replaceAll("`", "");
    return element;
  }
}

export const showIssues = StateEffect.define<LineIssue[]>();

export const issueDisplay = StateField.define<DecorationSet>({
  create: () => Decoration.none,
  update(shown, { effects, changes, newDoc }) {
    const issues = effects.find((effect) => effect.is(showIssues))?.value as
      | LineIssue[]
      | undefined;
    if (!issues) return shown.map(changes);
    const widgets = issues.map((issue) =>
      Decoration.widget({ widget: new IssueWidget(issue), block: true, side: 1 }).range(
        newDoc.line(Math.min(issue.line, newDoc.lines)).to,
      ),
    );
    return Decoration.set(widgets, true);
  },
  provide: (field) => EditorView.decorations.from(field),
});
