import { setImmediate } from 'node:timers/promises'
import { MillraceError } from '../../../common/errors.ts'
import type { Logger } from '../../../common/log.ts'
import { suggestion } from '../../../common/nearest.ts'
import type { JobSettings, SourceSettings } from '../../../spec/settings.ts'
import type { Step } from '../../core/graph.ts'
import type { SourceSpec } from '../../core/source.ts'
import { Warnings, warningsOf } from '../../core/warnings.ts'
import type { CompiledModule } from '../../graph/compile.ts'
import { loadJob } from '../../graph/load.ts'
import { tableJoinsOf } from '../../graph/program.ts'
import { warningsOfGraph } from '../../graph/warnings.ts'
import { startOf, TrialRun } from '../trial-run.ts'
import { LineInput } from './line-input.ts'
import { type Lines, readLines } from './lines.ts'

interface FileRunOptions {
  module: CompiledModule
  settings: JobSettings
  /** A path for each source. */
  inputs: ReadonlyMap<string, string>
  log: Logger
  stop: AbortSignal
  /** Told how many lines are left. */
  onProgress: (left: number) => void
}

const BATCH_LINES = 10_000

/** Runs a job over files in place of topics, as fast as it can, and stores nothing. */
export async function runOnFiles({ module, settings, inputs, log, stop, onProgress }: FileRunOptions): Promise<void> {
  const { program } = await loadJob(module, settings)
  const { sources, connections, batchIntervalMs } = settings
  checkNames(inputs, sources, program.sources)
  const files = new Map<string, Lines>()
  for (const name of program.sources) files.set(name, await readLines(inputs.get(name)!))
  if (program.sinks.some(({ preview }) => preview))
    log.info('With --input, what would go to Kafka, databases or files is printed instead')

  const { warn } = new Warnings((message) => log.warn(message))
  let time = Date.now() - (Date.now() % batchIntervalMs)
  const sourceNamed = (wanted: string) => sources.find(({ name }) => name === wanted)!
  const openReader = (step: Step<SourceSpec>) => {
    const context = {
      kafka: sourceNamed(step.source).kafka,
      connections,
      warn: warningsOf(`Source ${step.source}`, warn),
    }
    return new LineInput(files.get(step.source)!, step, context, () => time)
  }
  const starts = program.sources.map((name) => startOf(name, topicOf(sourceNamed(name)), 1))
  // A table's file is read whole in the first batch, so that it is loaded before anything is joined with it.
  const tables = tableJoinsOf(program).flatMap((join) => join.tables)
  const readBy = (source: string, lines: number) =>
    Math.min(lines > 0 && tables.includes(source) ? Infinity : lines, files.get(source)!.texts.length)
  const leftAfter = (lines: number) =>
    files.entries().reduce((sum, [source, { texts }]) => sum + texts.length - readBy(source, lines), 0)

  for (const warning of warningsOfGraph(program, [])) warn(warning)
  const onPreview = (line: string) => process.stdout.write(`${line}\n`)
  await using run = await TrialRun.start({ program, jobId: crypto.randomUUID(), starts, openReader, onPreview, warn })
  let lines = 0
  do {
    onProgress(leftAfter(lines))
    lines += BATCH_LINES
    await run.batch(time, (source) => readBy(source, lines))
    time += batchIntervalMs
    // Signals are handled only between turns of the event loop.
    await setImmediate()
  } while (leftAfter(lines) > 0 && !stop.aborted)
  if (!stop.aborted) await run.emptyWindows()
  log.info({ records: leftAfter(0) - leftAfter(lines) }, stop.aborted ? 'Stopped' : 'Completed')
}

function checkNames(inputs: FileRunOptions['inputs'], sources: SourceSettings[], read: string[]): void {
  const names = sources.map(({ name }) => name)
  const unknown = inputs.keys().find((name) => !names.includes(name))
  if (unknown !== undefined)
    throw new MillraceError(
      'InvalidOption',
      `--input: there is no source named "${unknown}". ${suggestion(unknown, names)}`,
    )
  const unfed = read.find((name) => !inputs.has(name))
  if (unfed !== undefined)
    throw new MillraceError(
      'InvalidOption',
      `--input: the job also reads "${unfed}". Add --input ${unfed}=FILE; the file may be empty.`,
    )
}

function topicOf({ name, subscription }: SourceSettings): string {
  if (subscription?.kind === 'topics') return subscription.topics[0]!
  return subscription?.kind === 'partitions' ? subscription.partitions[0]!.topic : name
}
