import { InvalidArgumentError, Option } from 'commander'
import { parseDuration } from '../common/duration.ts'
import { MillraceError } from '../common/errors.ts'

/** For a flag that a command can judge only once it runs. */
export const invalidOption = (message: string) => new MillraceError('InvalidOption', message)

export const integer = (min: number, max: number) => (text: string) => {
  if (/^[0-9]+$/.test(text.trim()) && Number(text) >= min && Number(text) <= max) return Number(text)
  throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`)
}

export const port = integer(0, 65_535)

export function durationMs(text: string): number {
  const ms = parseDuration(text)
  if (ms !== undefined) return ms
  throw new InvalidArgumentError('It must be a duration with a unit, such as 90s or 5m.')
}

export const repeated = (text: string, before: string[] = []) => [...before, text]

export const outputOption = () => new Option('-o, --output <format>', 'print for programs').choices(['json'])
