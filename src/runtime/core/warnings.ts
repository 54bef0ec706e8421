/** Tells people of something that does not stop the job. The message must not hold a record's content. */
export type Warn = (message: string) => void

const MAX_WARNINGS = 20
const MAX_LENGTH = 1000
const NO_MORE = `There are more than ${MAX_WARNINGS} different warnings, and the others are not shown.`

/**
 * Passes each message on once, and only the first few. A core, its executor and the driver each have one, so a warning
 * that every record raises costs one message on each hop, and is logged once for the whole job.
 */
export class Warnings {
  readonly #seen = new Set<string>()
  readonly #pass: Warn

  constructor(pass: Warn) {
    this.#pass = pass
  }

  get all(): string[] {
    return [...this.#seen]
  }

  readonly warn: Warn = (message) => {
    const text = message.slice(0, MAX_LENGTH)
    if (this.#seen.has(text) || this.#seen.size > MAX_WARNINGS) return
    const shown = this.#seen.size === MAX_WARNINGS ? NO_MORE : text
    this.#seen.add(shown)
    this.#pass(shown)
  }
}

/** For code that runs in the user's own process, which has no log of Millrace's. */
export function processWarnings(): Warn {
  return new Warnings((message) => process.emitWarning(message, 'MillraceWarning')).warn
}

/** Says where in the job each warning comes from. */
export function warningsOf(place: string, warn: Warn): Warn {
  return (message) => warn(`${place}: ${message}`)
}
