import type { Figures } from './bench.ts'
import { median } from './millrace.ts'

export interface Measured {
  test: string
  system: string
  figures: Figures
}

interface Spread {
  median: number
  min: number
  max: number
}

/** By test, system and figure: the median of the runs, and their range. */
export type Summary = Record<string, Record<string, Record<string, Spread>>>

export function summarize(runs: Measured[]): Summary {
  const summary: Summary = {}
  for (const same of Map.groupBy(runs, ({ test, system }) => `${test} ${system}`).values()) {
    const { test, system, figures } = same[0]!
    const spreads = Object.keys(figures).map((name): [string, Spread] => {
      const values = same.map((run) => run.figures[name]!)
      return [name, { median: median(values), min: Math.min(...values), max: Math.max(...values) }]
    })
    summary[test] = { ...summary[test], [system]: Object.fromEntries(spreads) }
  }
  return summary
}

const TITLES = {
  recordsPerCpuSecond: 'Thousand records per CPU second',
  recordsPerSecond: 'Thousand records a second',
  peakMiB: 'Peak memory of all processes, MiB',
  executorPeakMiB: 'Peak memory of an executor, MiB',
}

const row = (cells: string[]) => `| ${cells.join(' | ')} |`
export const table = (head: string[], rows: string[][]) =>
  [row(head), `|${'---|'.repeat(head.length)}`, ...rows.map(row)].join('\n')

function cell(spread: Spread | undefined, figure: string) {
  if (spread === undefined) return ''
  const show = (value: number) =>
    (figure.startsWith('records') ? Math.round(value / 1000) : value).toLocaleString('en-US')
  return `${show(spread.median)} (${show(spread.min)} to ${show(spread.max)})`
}

/** Markdown: for the workloads a table for each figure, and one for each other test. */
export function tablesOf({ latency, recovery, idle, ...workloads }: Summary) {
  const systems = [...new Set(Object.values(workloads).flatMap(Object.keys))]
  const byFigure = Object.entries(systems.length > 0 ? TITLES : {}).map(([figure, title]) => {
    const having = systems.filter((system) => Object.values(workloads).some((test) => test[system]?.[figure]))
    const rows = Object.entries(workloads).map(([name, test]) => [
      name,
      ...having.map((system) => cell(test[system]?.[figure], figure)),
    ])
    return table([title, ...having], rows)
  })
  const others = Object.entries({ latency, recovery, idle }).flatMap(([name, test]) => {
    if (test === undefined) return []
    const figures = Object.keys(Object.values(test)[0]!)
    const rows = figures.map((figure) => [figure, ...Object.values(test).map((system) => cell(system[figure], figure))])
    return table([name, ...Object.keys(test)], rows)
  })
  return [...byFigure, ...others].join('\n\n')
}
