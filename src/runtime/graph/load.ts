import { registerHooks, setSourceMapsSupport } from 'node:module'
import { invalidJob } from '../../api/checks.ts'
import { buildGraph, type GraphSettings, type Job, type JobOptions } from '../../api/job.ts'
import { hashOf } from '../../common/hash.ts'
import { entryUrl } from '../../common/own-files.ts'
import type { JobSettings } from '../../spec/settings.ts'
import type { Graph } from '../core/graph.ts'
import { loadFailure, nameFramesFrom } from '../core/user-error.ts'
import type { CompiledModule } from './compile.ts'
import { type Program, toProgram } from './program.ts'

const OWN_API = entryUrl('api').href

export interface LoadedJob extends JobOptions {
  program: Program
  identity: { revision: string; codeHash: string; graphHash: string }
}

export type JobToLoad = GraphSettings & Pick<JobSettings, 'code' | 'revision'>

/** Runs the job's module in this thread and builds its graph. */
export async function loadJob(module: CompiledModule, settings: JobToLoad): Promise<LoadedJob> {
  nameFramesFrom(module.url, settings.code)
  let job: Job
  let graph: Graph
  try {
    job = asJob(await importCompiled(module))
    graph = await buildGraph(job, settings)
  } catch (error) {
    throw loadFailure(error)
  }
  const program = toProgram(graph)
  const codeHash = hashOf([module.hash, settings.args])
  return {
    program,
    checkpointStore: job.checkpointStore,
    oauthToken: job.oauthToken,
    listener: job.listener,
    identity: { revision: settings.revision, codeHash, graphHash: program.hash },
  }
}

/** 'millrace' always means the running copy, and 'zod' falls back to its zod, so that a module needs no node_modules beside it. */
async function importCompiled({ url, text }: CompiledModule): Promise<unknown> {
  setSourceMapsSupport(true)
  // Deep enough to reach the job's line from within an operator that is made of others.
  Error.stackTraceLimit = Math.max(Error.stackTraceLimit, 20)
  const hooks = registerHooks({
    resolve(specifier, context, next) {
      if (specifier === url) return { url, shortCircuit: true }
      try {
        return next(specifier === 'millrace' ? OWN_API : specifier, context)
      } catch (error) {
        if (specifier !== 'zod') throw error
        return next(specifier, { ...context, parentURL: import.meta.url })
      }
    },
    load: (wanted, context, next) =>
      wanted === url ? { format: 'module', source: text, shortCircuit: true } : next(wanted, context),
  })
  try {
    return ((await import(url)) as { default?: unknown }).default
  } finally {
    hooks.deregister()
  }
}

function asJob(exported: unknown): Job {
  if (typeof (exported as Partial<Job> | null | undefined)?.build === 'function') return exported as Job
  throw invalidJob('The module must export a job: export default defineJob(({ source }) => ...).')
}
