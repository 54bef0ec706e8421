import { kindOf } from '../../api/checks.ts'
import { MillraceError, messageOf } from '../../common/errors.ts'

/** Stands in a path for a map's key, which is a record's content. */
export const ANY_KEY = '*'

const MAX_STEPS = 12
const MAX_REASON_LENGTH = 400
const NAME = /^[A-Za-z_$][\w$]{0,63}$/

/** A value that does not fit its type. The message never quotes the value, since it reaches the dashboard. */
export class Misfit extends Error {
  readonly path: (string | number)[] = []

  /** The field's path, and what is wrong there. */
  get detail(): string {
    return this.path.length === 0 ? this.message : `${pathText(this.path)}: ${this.message}`
  }
}

/** Notes where a misfit is, as it passes up through the values that hold it. Other errors pass unchanged. */
export function within(step: string | number, error: unknown): unknown {
  if (error instanceof Misfit) error.path.unshift(step)
  return error
}

export function pathText(path: readonly (string | number)[]): string {
  return path.length > MAX_STEPS ? `${path.slice(0, MAX_STEPS).join('.')}…` : path.join('.')
}

/** For a key that no schema declares. One that does not look like a field's name, such as an address or an id, is data. */
export function nameOrAnyKey(key: string): string {
  return NAME.test(key) ? key : ANY_KEY
}

/** `Object`, `Date`, `Map` and so on. Instances of users' classes are `Object` too. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1)
}

export function describe(value: unknown): string {
  if (typeof value !== 'object' || value === null) return kindOf(value)
  return `${/^[AEIO]/.test(tagOf(value)) ? 'an' : 'a'} ${tagOf(value).replace(/^(Object|Array)$/, (tag) => tag.toLowerCase())}`
}

export function wrongKind(value: unknown, wanted: string): Misfit {
  return new Misfit(value === undefined ? 'it is missing' : `it is ${describe(value)}, not ${wanted}`)
}

/** Why a value could not be read or written, short enough for a message. */
export function reasonOf(error: unknown): string {
  if (error instanceof RangeError && error.message.includes('call stack'))
    return 'it contains itself, or is nested too deeply'
  return (error instanceof Misfit ? error.detail : messageOf(error)).slice(0, MAX_REASON_LENGTH)
}

/** The bad record that a misfit is to an output that writes files. */
export function unwritable(error: unknown): MillraceError {
  return new MillraceError('BadRecord', `The item cannot be written: ${reasonOf(error)}.`)
}
