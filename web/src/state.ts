// All that the user has given the page, and the way back from replacing it.

export const FIELDS = ["text", "policy", "address", "user", "to", "facts", "peer"] as const;

export type Fields = Record<(typeof FIELDS)[number], string>;

export interface State extends Fields {
  /** While there is one, it is read in place of `text`. */
  file: File | null;
}

export const EMPTY: State = { text: "", policy: "", address: "", user: "", to: "", facts: "", peer: "", file: null };

export function isSame(one: State, other: State): boolean {
  return one.file === other.file && FIELDS.every((field) => one[field] === other[field]);
}

/** States that were replaced. None is ever dropped, so nothing that was typed is out of reach. */
export class History {
  private readonly past: State[] = [];
  private readonly future: State[] = [];

  get canUndo(): boolean {
    return this.past.length > 0;
  }

  get canRedo(): boolean {
    return this.future.length > 0;
  }

  record(replaced: State): void {
    this.past.push(...this.future.splice(0), replaced);
  }

  undo(current: State): State {
    return step(this.past, this.future, current);
  }

  redo(current: State): State {
    return step(this.future, this.past, current);
  }
}

function step(from: State[], to: State[], current: State): State {
  const next = from.pop();
  if (next) to.push(current);
  return next ?? current;
}
