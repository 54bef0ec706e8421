import { sum } from '../processes.ts'

/** The 97.5th percentile of Student's t, from one degree of freedom on. */
const T = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228]

export interface Estimate {
  mean: number
  low: number
  high: number
}

/** The geometric mean of two or more ratios, with its 95% confidence interval. */
export function estimate(ratios: number[]): Estimate {
  const logs = ratios.map(Math.log)
  const mean = sum(logs) / logs.length
  const freedom = logs.length - 1
  const variance = sum(logs.map((log) => (log - mean) ** 2)) / freedom
  // Beyond the table, this approximation is within 0.5%.
  const t = T[freedom - 1] ?? 1.96 + 2.6 / freedom
  const margin = t * Math.sqrt(variance / logs.length)
  return { mean: Math.exp(mean), low: Math.exp(mean - margin), high: Math.exp(mean + margin) }
}
