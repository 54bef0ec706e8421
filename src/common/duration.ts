const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }

export const DURATION_PATTERN = /^\s*([0-9]+(\.[0-9]+)?\s*(ms|s|m|h|d)\s*)+$/

/** Milliseconds in a duration such as `500ms` or `1h30m`; undefined if it is not one, or not whole milliseconds. */
export function parseDuration(text: string): number | undefined {
  if (!DURATION_PATTERN.test(text)) return undefined
  let total = 0
  for (const [, amount, unit = ''] of text.matchAll(/([0-9.]+)\s*(ms|s|m|h|d)/g)) {
    total += Number(amount) * (UNIT_MS[unit] ?? 0)
  }
  const whole = Math.round(total)
  return Math.abs(total - whole) < 1e-6 && Number.isSafeInteger(whole) ? whole : undefined
}
