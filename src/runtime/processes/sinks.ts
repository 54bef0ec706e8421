import type { Step } from '../core/graph.ts'
import type { ConnectorContext, OpenSinks, Sink } from '../core/sink.ts'
import type { Program } from '../graph/program.ts'

/** This checks that every connection, format and registry that the outputs name is there. It connects to nothing. */
export async function openSinks(program: Program, context: ConnectorContext): Promise<OpenSinks> {
  const byStep = new Map<Step, Sink>()
  for (const step of program.sinks) byStep.set(step, await step.open(context))
  const { topic } = context.settings.onRecordError
  if (topic === undefined) return { byStep }
  const { openDeadLetters } = await import('../connectors/kafka/sink/dead-letters.ts')
  return { byStep, deadLetters: openDeadLetters(topic, context) }
}
