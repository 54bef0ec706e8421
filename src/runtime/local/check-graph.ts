import { spawnSync } from 'node:child_process'
import { realpathSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { CODE_ROOT, entryUrl, PACKAGE_ROOT } from '../../common/own-files.ts'
import type { CompiledModule } from '../graph/compile.ts'
import type { JobToLoad } from '../graph/load.ts'

export interface GraphRequest {
  module: CompiledModule
  settings: JobToLoad
  startingLate: string[]
}

export interface GraphFindings {
  problem?: string
  warnings: string[]
}

const TIMEOUT_MS = 10_000

/** Builds the job's graph in a process that is shut off from the outside. Undefined if the job's code needs more than that. */
export function checkGraph(request: GraphRequest): GraphFindings | undefined {
  const root = fileURLToPath(PACKAGE_ROOT)
  const zod = dirname(fileURLToPath(import.meta.resolve('zod')))
  const readable = new Set([
    fileURLToPath(CODE_ROOT),
    join(root, 'package.json'),
    join(root, 'node_modules'),
    dirname(realpathSync(zod)),
  ])
  const flags = ['--permission', ...Array.from(readable, (path) => `--allow-fs-read=${path}`)]
  const { output } = spawnSync(process.execPath, [...flags, fileURLToPath(entryUrl('graphProcess'))], {
    input: JSON.stringify(request),
    stdio: ['pipe', 'ignore', 'ignore', 'pipe'],
    env: {},
    timeout: TIMEOUT_MS,
    killSignal: 'SIGKILL',
  })
  const answer = String(output?.[3] ?? '')
  return answer === '' ? undefined : (JSON.parse(answer) as GraphFindings)
}
