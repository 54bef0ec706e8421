import { median } from './millrace.ts'

/** By test, system and figure: the median of the runs, and their range. */
export function summarize(runs) {
  const summary = {}
  for (const same of Map.groupBy(runs, ({ test, system }) => `${test} ${system}`).values()) {
    const [{ test, system, figures }] = same
    const spreads = Object.keys(figures).map((name) => {
      const values = same.map((run) => run.figures[name])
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

const row = (cells) => `| ${cells.join(' | ')} |`
const table = (head, rows) => [row(head), `|${'---|'.repeat(head.length)}`, ...rows.map(row)].join('\n')

function cell(spread, figure) {
  if (spread === undefined) return ''
  const show = (value) => (figure.startsWith('records') ? Math.round(value / 1000) : value).toLocaleString('en-US')
  return `${show(spread.median)} (${show(spread.min)} to ${show(spread.max)})`
}

/** Markdown: for the workloads a table for each figure, and one for each other test. */
export function tablesOf({ latency, recovery, idle, ...workloads }) {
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
    const figures = Object.keys(Object.values(test)[0])
    const rows = figures.map((figure) => [figure, ...Object.values(test).map((system) => cell(system[figure], figure))])
    return table([name, ...Object.keys(test)], rows)
  })
  return [...byFigure, ...others].join('\n\n')
}
