import { spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { afterAll, beforeAll } from 'vitest'
import { cachePath } from '../../dev/cache.ts'
import { outputOf } from '../../dev/servers/process.ts'

const REQUIREMENTS = join(import.meta.dirname, 'requirements.txt')

/** The Python of a virtual environment that has exactly the pinned packages. */
async function python() {
  const pins = createHash('sha256')
    .update(readFileSync(REQUIREMENTS))
    .update(await outputOf('python3', ['--version']))
  const folder = cachePath(`serializers-${pins.digest('hex').slice(0, 12)}`)
  if (!existsSync(folder)) {
    mkdirSync(cachePath(), { recursive: true })
    const work = mkdtempSync(cachePath('download-'))
    try {
      await outputOf('python3', ['-m', 'venv', join(work, 'venv')])
      await outputOf(join(work, 'venv/bin/python'), ['-m', 'pip', 'install', '--no-deps', '-r', REQUIREMENTS])
      // Its python finds the packages beside itself, so the folder can be moved, and appear whole.
      if (!existsSync(folder)) renameSync(join(work, 'venv'), folder)
    } finally {
      rmSync(work, { recursive: true, force: true })
    }
  }
  return join(folder, 'bin/python')
}

/** Returns a function that calls a method of peer.py's Peer, in one process for all the tests of the calling file. */
export function usePeer() {
  let child
  let answers
  beforeAll(async () => {
    child = spawn(await python(), [join(import.meta.dirname, 'peer.py')], {
      stdio: ['pipe', 'pipe', 'inherit'],
      env: { ...process.env, PYTHONUTF8: '1' },
    })
    answers = createInterface(child.stdout)[Symbol.asyncIterator]()
  })
  afterAll(() => void child?.kill())
  return async (call, options = {}) => {
    child.stdin.write(`${JSON.stringify([call, options])}\n`)
    const { result, error } = JSON.parse((await answers.next()).value ?? '{"error":"Python has ended."}')
    if (error) throw new Error(error)
    return result
  }
}
