import type { SourceSettings } from '../../spec/settings.ts'
import { subjectOf } from '../core/user-error.ts'
import { type Program, tableJoinsOf } from './program.ts'

/** What is allowed in a graph, but is seldom meant. `startingLate` names the sources that start at their latest offsets. */
export function warningsOfGraph(program: Program, startingLate: readonly string[]): string[] {
  return tableJoinsOf(program).flatMap(({ step, tables }) => {
    const warnings = tables
      .filter((name) => startingLate.includes(name))
      .map(
        (name) =>
          `${subjectOf(step)} will lack what the source ${name} held before the job first started. Give that source startingOffsets: earliest.`,
      )
    const times = Object.values(step.state.sides!).map(({ time }) => time)
    const lost = times.find(({ lostAt }) => lostAt)?.lostAt
    if (lost && times.every(({ parents, lostAt }) => parents ?? lostAt))
      warnings.push(
        `${subjectOf(step)} takes its table as it is now, and not as of each item's time, since ${lost.label}() has dropped the event time of one side.`,
      )
    return warnings
  })
}

export function sourcesStartingLate(sources: readonly SourceSettings[]): string[] {
  return sources.flatMap(({ name, start, kafka }) =>
    (start?.kind ?? kafka['auto.offset.reset']) === 'latest' ? name : [],
  )
}
