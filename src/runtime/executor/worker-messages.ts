import type { Failure } from '../../common/errors.ts'
import type { JobSettings } from '../../spec/settings.ts'
import type { CompiledModule } from '../job/compile.ts'
import type { Reply } from '../rpc/calls.ts'
import type { Pull, StageTask, Stall } from '../rpc/messages.ts'
import type { Block } from './shuffle/blocks.ts'

export interface WorkerData {
  module: CompiledModule
  settings: JobSettings
}

export type ToWorker =
  | { type: 'load'; call: number }
  | { type: 'run'; call: number; task: StageTask; shuffled: Block[] }
  | { type: 'pull'; call: number; pull: Pull }
  | { type: 'endRun' }

export type FromWorker = (Reply & { payload?: Uint8Array }) | Stall | { type: 'crash'; failure: Failure }

export function transferables(blocks: readonly Block[]): ArrayBuffer[] {
  return blocks.map(({ bytes }) => bytes.buffer as ArrayBuffer)
}
