import "./Picker.css";
import { ChevronDown, X } from "lucide-react";
import {
  type ComponentProps,
  type KeyboardEvent,
  useEffect,
  useEffectEvent,
  useId,
  useLayoutEffect,
  useRef,
  useState,
} from "react";
import { asApiError } from "../api/errors";
import { Button } from "./Button";
import { Field } from "./Form";
import { useDebounced } from "./useDebounced";

export type Choice = { value: string; label: string; note?: string | undefined };
export type Choices = { choices: Choice[]; hasMore: boolean };

export type PickerProps = {
  label: string;
  /** With a name it is a form's field. Without, its label is only read aloud. */
  name?: string;
  hint?: string;
  /** What having no value means, such as "All instances". */
  placeholder?: string;
  required?: boolean;
  value: string;
  onChange: (value: string) => void;
};

type Source = {
  /** What to call the value, if it was not picked here. */
  valueLabel?: string | undefined;
  search: (text: string) => Promise<Choices>;
};

/** Chooses one of very many things, by searching for it on the server. */
export function Picker({ name, label, hint, ...rest }: PickerProps & Source) {
  if (!name) return <Combobox label={label} control={{ "aria-label": label }} {...rest} />;
  return (
    <>
      {/* A form reads the first input of a name, and focuses the one in the field. */}
      <input type="hidden" name={name} value={rest.value} />
      <Field name={name} label={label} hint={hint}>
        {(control) => <Combobox label={label} control={control} {...rest} />}
      </Field>
    </>
  );
}

function Combobox(props: PickerProps & Source & { control: ComponentProps<"input"> }) {
  const { label, placeholder, required, value, valueLabel, onChange, search, control } = props;
  const listId = useId();
  const input = useRef<HTMLInputElement>(null);
  const [isOpen, setIsOpen] = useState(false);
  const [typed, setTyped] = useState<string>();
  const [active, setActive] = useState(0);
  const [picked, setPicked] = useState<Choice>();
  const { choices, status } = useChoices(isOpen ? (typed ?? "") : null, search);
  const popup = usePopupAt(input, isOpen);
  // A form is not sent while a name is typed but not picked, or it would go without that name.
  useEffect(() => {
    input.current?.setCustomValidity(typed ? "Choose one from the list." : "");
  }, [typed]);

  function close() {
    setIsOpen(false);
    setTyped(undefined);
    setActive(0);
  }

  function pick(choice: Choice) {
    setPicked(choice);
    onChange(choice.value);
    close();
  }

  function onKeyDown(event: KeyboardEvent) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && !isOpen) setIsOpen(true);
    else if (step) setActive((active + step + choices.length) % choices.length || 0);
    else if (isOpen && event.key === "Escape") close();
    else if (!isOpen || event.key !== "Enter") return;
    else if (choices[active]) pick(choices[active]);
    event.preventDefault();
  }

  return (
    <div className="picker">
      <input
        {...control}
        ref={input}
        className="control"
        role="combobox"
        aria-expanded={isOpen}
        aria-autocomplete="list"
        aria-controls={listId}
        aria-activedescendant={choices[active] && `${listId}-${active}`}
        autoComplete="off"
        spellCheck={false}
        maxLength={200}
        placeholder={placeholder}
        required={required}
        value={typed ?? (value && (picked?.value === value ? picked.label : (valueLabel ?? value)))}
        onChange={({ target }) => {
          setTyped(target.value);
          setActive(0);
          setIsOpen(true);
        }}
        onClick={({ currentTarget }) => {
          if (!isOpen) currentTarget.select();
          setIsOpen(true);
        }}
        onBlur={() => {
          if (typed === "" && !required) onChange("");
          if (typed && control.name) setIsOpen(false);
          else close();
        }}
        onKeyDown={onKeyDown}
      />
      {value && !required ? (
        <Button
          variant="quiet"
          small
          icon={X}
          label={`Clear ${label.toLowerCase()}`}
          onClick={() => {
            onChange("");
            close();
            input.current?.focus();
          }}
        />
      ) : (
        <ChevronDown />
      )}
      {/* biome-ignore lint/a11y/noStaticElementInteractions: it only keeps the focus in the input */}
      <div ref={popup} className="picker-popup" hidden={!isOpen} onMouseDown={keepFocus}>
        <div id={listId} role="listbox" aria-label="Choices" hidden={!choices.length}>
          {choices.map((choice, index) => (
            // biome-ignore lint/a11y/useKeyWithClickEvents: the input takes the keys
            <div
              key={choice.value}
              id={`${listId}-${index}`}
              ref={index === active ? reveal : undefined}
              role="option"
              tabIndex={-1}
              aria-selected={index === active}
              onPointerMove={() => setActive(index)}
              onClick={() => pick(choice)}
            >
              <span>{choice.label}</span>
              {choice.note && <span className="muted small">{choice.note}</span>}
            </div>
          ))}
        </div>
        <p className="muted small" aria-live="polite">
          {status}
        </p>
      </div>
    </div>
  );
}

const keepFocus = (event: { preventDefault: () => void }) => event.preventDefault();

function reveal(option: HTMLElement | null) {
  option?.scrollIntoView({ block: "nearest" });
}

/** Searches while there is a text. It offers no choices that were found for another text. */
function useChoices(text: string | null, search: Source["search"]) {
  const [found, setFound] = useState<{ text: string; choices: Choice[]; status: string }>();
  const settled = useDebounced(text ?? "");
  const wanted = text === "" || text === settled ? text : null;
  const run = useEffectEvent(search);
  useEffect(() => {
    if (wanted === null) return;
    let isCurrent = true;
    const show = (choices: Choice[], status: string) =>
      isCurrent && setFound({ text: wanted, choices, status });
    run(wanted).then(
      ({ choices, hasMore }) =>
        show(choices, hasMore ? "Type to find more." : choices.length ? "" : "Nothing matches."),
      (error) => show([], asApiError(error).message),
    );
    return () => {
      isCurrent = false;
    };
  }, [wanted]);
  return found?.text === text ? found : { choices: [], status: text === null ? "" : "Searching…" };
}

/** Keeps a fixed popup, which no dialog clips, on the side of its input that has more room. */
function usePopupAt(input: { current: HTMLElement | null }, isOpen: boolean) {
  const popup = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    if (!isOpen) return;
    function place() {
      if (!input.current || !popup.current) return;
      const { top, bottom, left, width } = input.current.getBoundingClientRect();
      const below = innerHeight - bottom;
      const isBelow = below > Math.min(top, 240);
      Object.assign(popup.current.style, {
        left: `${left}px`,
        width: `${width}px`,
        top: isBelow ? `${bottom}px` : "auto",
        bottom: isBelow ? "auto" : `${innerHeight - top}px`,
        maxHeight: `${Math.min(320, (isBelow ? below : top) - 12)}px`,
      });
    }
    place();
    const listening = new AbortController();
    for (const type of ["scroll", "resize"])
      addEventListener(type, place, { capture: true, signal: listening.signal });
    return () => listening.abort();
  }, [input, isOpen]);
  return popup;
}
