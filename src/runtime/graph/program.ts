import { invalidJob } from '../../api/checks.ts'
import { hashOf } from '../../common/hash.ts'
import type { ClockSpec } from '../core/event-time.ts'
import { type Graph, isStateful, type StatefulStep, type Step, sourcesOf, upstreamOf } from '../core/graph.ts'
import type { KeyedOperatorSpec } from '../core/operator.ts'
import type { CollectorSpec, SinkSpec } from '../core/sink.ts'
import type { Holding, SourceSpec } from '../core/source.ts'
import { nameOf } from '../core/user-error.ts'

/** The steps that run fused in one pass: from a source or a shuffle, up to the outputs and the next shuffles. */
export interface Stage {
  root: Step<SourceSpec> | Step<KeyedOperatorSpec>
  /** The roots of the stages that write into this one's shuffle. */
  parents: number[]
  /** Those, and every other stage that reads their sources. A record that one of those finds bad is left out of all. */
  awaits: number[]
}

/** A step that gives event time to some stateful operator. */
export interface Clock extends ClockSpec {
  name: string
  sources: string[]
}

/** A graph cut into stages, without the steps that lead to no output. */
export interface Program {
  graph: Graph
  /** Parents first. A stage is known by its root's id. */
  stages: Stage[]
  consumers: ReadonlyMap<Step, Step[]>
  /** The roots whose stages reach each step. After a union there are several. */
  roots: ReadonlyMap<Step, Step[]>
  /** All of them, each with a name for people. */
  outputs: ReadonlyMap<Step, string>
  sinks: Step<SinkSpec>[]
  collectors: Step<CollectorSpec>[]
  stateful: StatefulStep[]
  clocks: ReadonlyMap<Step, Clock>
  /** A module that reads one source with several options has a step for each. */
  sourceSteps: Step<SourceSpec>[]
  /** The sources that are read. */
  sources: string[]
  hash: string
}

const isRoot = (step: Step) => step.role === 'source' || step.role === 'keyed'

export function toProgram(graph: Graph): Program {
  const outputs = graph.steps.filter((step) => step.role === 'sink' || step.role === 'collector')
  if (outputs.length === 0)
    throw invalidJob('The job has no output. End a stream with one, such as print(), toKafka() or foreachBatch().')
  const consumers = consumersLeadingTo(outputs)
  const live = graph.steps.filter((step) => consumers.has(step))
  const roots = new Map<Step, Step[]>()
  const rootsBefore = ({ inputs }: Step) => [...new Set(inputs.flatMap((input) => roots.get(input) ?? []))]
  for (const step of live) roots.set(step, isRoot(step) ? [step] : rootsBefore(step))
  const stateful = live.filter(isStateful)
  const idle = live.find(
    (step) => step.role === 'operator' && step.admitsTo && !stateful.some(({ state }) => state.name === step.admitsTo),
  )
  if (idle) {
    const results = idle.label === 'windowByEventTime' ? 'windows' : 'results'
    throw invalidJob(
      `late() has an output, but its ${results} have none, so no item would ever be late. Give the ${results} of ${idle.label}() an output too.`,
    )
  }
  return {
    graph,
    stages: live.filter(isRoot).map((root) => stageOf(root, rootsBefore(root), live)),
    consumers,
    roots,
    outputs: namesOf(outputs),
    sinks: outputs.filter((step) => step.role === 'sink'),
    collectors: outputs.filter((step) => step.role === 'collector'),
    stateful,
    clocks: clocksOf(stateful),
    sourceSteps: live.filter((step) => step.role === 'source'),
    sources: [...new Set(live.flatMap((step) => (step.role === 'source' ? step.source : [])))],
    hash: hashOf([graph.steps.map(shapeOf), [...graph.counters.keys()], graph.lookups.length]),
  }
}

function stageOf(root: Stage['root'], parents: readonly Step[], live: readonly Step[]): Stage {
  const sources = parents.flatMap((parent) => (parent.role === 'source' ? parent.source : []))
  const readers = live.filter((step) => step.role === 'source' && sources.includes(step.source))
  return {
    root,
    parents: parents.map(({ id }) => id),
    awaits: [...new Set([...parents, ...readers])].map(({ id }) => id),
  }
}

/** A clock is named after its sources, so that one which is added for other sources takes nobody's place. */
function clocksOf(stateful: readonly StatefulStep[]): Map<Step, Clock> {
  const parents = stateful.flatMap(({ state, inputs }) => (state.eventTime ? inputs[0]!.time.parents! : []))
  const clocks = new Map<Step, Clock>()
  for (const step of [...new Set(parents)].sort((a, b) => a.id - b.id)) {
    if (step.role !== 'operator') continue
    const sources = sourcesOf(step)
    const prefix = `${sources.join('+')}#`
    const place = [...clocks.values()].filter(({ name }) => name.startsWith(prefix)).length + 1
    clocks.set(step, { ...step.clock!, name: step.clock!.name ?? prefix + place, sources })
  }
  return clocks
}

/** The sources on each side of every join with a table. One that feeds both sides is on neither. */
export function tableJoinsOf({ stateful }: Program): { step: StatefulStep; tables: string[]; streams: string[] }[] {
  return stateful.flatMap((step) => {
    if (step.state.sides === undefined) return []
    const [tables, streams] = [new Set(sourcesOf(step.state.sides.table)), new Set(sourcesOf(step.state.sides.stream))]
    return { step, tables: [...tables.difference(streams)], streams: [...streams.difference(tables)] }
  })
}

function namesOf(outputs: Step[]): Map<Step, string> {
  const placeOf = (step: Step) => outputs.filter(({ label, id }) => label === step.label && id <= step.id).length
  return new Map(outputs.map((step) => [step, nameOf(step) || `${step.label}-${placeOf(step)}`]))
}

/** Such an output has had no user code run for it, so its items can be read again instead of being held. */
export function isOnBareSource({ inputs: [input] }: Step): boolean {
  return input?.role === 'source' && typeof input.key !== 'function' && typeof input.value !== 'function'
}

/** The steps that the stage pushes items into, among them the first steps of the stages that follow. */
export function stepsFedBy({ graph, consumers, roots }: Program, root: Step): Step[] {
  return graph.steps.filter(
    (step) => consumers.has(step) && step.inputs.some((input) => roots.get(input)?.includes(root)),
  )
}

export function holdingOf(program: Program, source: string): Holding {
  const reached = program.sourceSteps.flatMap((root) => (root.source === source ? stepsFedBy(program, root) : []))
  const holdsBatch = (step: Step) =>
    step.role === 'keyed'
      ? step.exchange.combine.gathers
      : step.role === 'collector' && !step.limit && !isOnBareSource(step)
  if (reached.some(holdsBatch)) return 'batch'
  return reached.some((step) => step.role === 'sink' || (step.role === 'operator' && step.holdsPartition))
    ? 'range'
    : 'nothing'
}

/** Whether the output may get items in a batch that has no records and no timer. */
export function getsItemsUnprompted(output: Step): boolean {
  return upstreamOf(output).some((step) => {
    const [emitter, stream] = step.role === 'operator' && step.takesSide ? [step.inputs[0]!, 'side'] : [step, 'main']
    return emitter.role === 'keyed' && emitter.emitsUnprompted === stream
  })
}

/** For each step that feeds one of `outputs`, the steps that take its items, in the order they were declared. */
export function consumersLeadingTo(outputs: readonly Step[]): Map<Step, Step[]> {
  const consumers = new Map(outputs.map((output): [Step, Step[]] => [output, []]))
  // A Map's iterator also visits what is added meanwhile.
  for (const step of consumers.keys()) {
    for (const input of step.inputs) consumers.set(input, [...(consumers.get(input) ?? []), step])
  }
  for (const steps of consumers.values()) steps.sort((a, b) => a.id - b.id)
  return consumers
}

/** A step without its functions and objects, for which the code's hash stands. */
function shapeOf(step: Step): unknown {
  const plain = (fields: object = {}) =>
    Object.entries(fields).filter(([, value]) => typeof value !== 'object' && typeof value !== 'function')
  return [plain(step), plain(step.role === 'keyed' ? step.state : {}), step.inputs.map(({ id }) => id)]
}
