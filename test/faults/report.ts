// The rounds that have passed. Runs that name one file in REPORT add up there, also when they run side by side.
import { appendFileSync, existsSync, readFileSync } from 'node:fs'

const { REPORT } = process.env
const ownRounds = []

export function addToReport(round) {
  ownRounds.push(round)
  if (REPORT) appendFileSync(REPORT, `${JSON.stringify(round)}\n`)
}

export function summary() {
  const lines = REPORT && existsSync(REPORT) && readFileSync(REPORT, 'utf8').trim().split('\n')
  const rounds = lines ? lines.map((line) => JSON.parse(line)) : ownRounds
  const total = (field) => rounds.reduce((sum, round) => sum + round[field], 0)
  const steps = rounds.flatMap((round) => round.steps)
  const byName = Map.groupBy(steps, ({ faults }) => (faults.length > 1 ? 'several at once' : faults[0]))
  return [
    `${rounds.length} rounds, ${steps.flatMap(({ faults }) => faults).length} faults, ${total('good')} good and ${total('bad')} bad records`,
    '| Fault | Times | Seconds to resume: median, longest |',
    '|---|---|---|',
    ...Array.from(byName, ([name, own]) => rowOf(name, own)).sort((a, b) => a.localeCompare(b)),
    ...(steps.length > 0 ? [rowOf('all', steps)] : []),
  ].join('\n')
}

function rowOf(name, steps) {
  const seconds = steps.map(({ resumedMs }) => resumedMs / 1000).sort((a, b) => a - b)
  return `| ${name} | ${steps.length} | ${seconds[seconds.length >> 1].toFixed(1)}, ${seconds.at(-1).toFixed(1)} |`
}
