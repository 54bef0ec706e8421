import { z } from 'zod'

/** Kafka's and Spark's properties, as people write them in YAML. */
export type Properties = Record<string, string | number | boolean | string[]>

/** As Kafka and Spark see them: all text, without stray spaces. */
export function asText(properties: Properties = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(properties).map(([key, value]) => [key.trim(), String(value).trim()]))
}

const toNumber = (text: string) => (text === '' ? Number.NaN : Number(text))

export const integerText = (min: number, max: number) =>
  z
    .string()
    .transform(toNumber)
    .pipe(z.int(`must be a whole number from ${min} to ${max}`).min(min).max(max))

export const numberText = (min: number, max: number) =>
  z
    .string()
    .transform(toNumber)
    .pipe(z.number(`must be a number from ${min} to ${max}`).min(min).max(max))

export const choiceText = <const Values extends readonly [string, ...string[]]>(...values: Values) =>
  z.string().toLowerCase().pipe(z.enum(values))

export const booleanText = choiceText('true', 'false').transform((text) => text === 'true')

/** Reasons by key, or by a prefix that ends in a dot. */
export type Reasons = [keys: string[], reason: string][]

export function reasonFor(key: string, reasons: Reasons): string | undefined {
  return reasons.find(([keys]) =>
    keys.some((known) => known === key || (known.endsWith('.') && key.startsWith(known))),
  )?.[1]
}
