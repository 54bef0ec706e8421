// Words and numbers as the page, the verdict and the command line all write them.

const WHOLE = new Intl.NumberFormat('en-US', { maximumFractionDigits: 2 })
const COMPACT = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 })

export const whole = (count: number) => WHOLE.format(count)
export const compact = (count: number) => COMPACT.format(count)
export const counted = (count: number, noun: string) => `${whole(count)} ${noun}${count === 1 ? '' : 's'}`

export function duration(ms: number): string {
  if (ms < 999.5) return `${Math.round(ms)} ms`
  const [unit, size] =
    ms < 90_000 ? ['s', 1000] : ms < 5_400_000 ? ['min', 60_000] : ms < 1.728e8 ? ['h', 3_600_000] : ['d', 86_400_000]
  return `${Number((ms / size).toFixed(ms < 10 * size ? 1 : 0))} ${unit}`
}

export function bytes(count: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), 4)
  return `${Number((count / 1024 ** power).toPrecision(power === 0 ? 4 : 3))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`
}
