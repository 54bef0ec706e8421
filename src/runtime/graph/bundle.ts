import { createRequire } from 'node:module'
import { join } from 'node:path'
import type { BuildOptions } from 'esbuild'
import { MillraceError } from '../../common/errors.ts'
import { ownPackage } from '../../common/own-files.ts'
import type { JobCode } from '../../spec/job-file.ts'
import { MAX_CODE_LENGTH } from '../../spec/schema.ts'
import { build, directoryOf } from './esbuild.ts'

const useAnImage = () => `Put the code in an image instead:
  FROM localhost/millrace:${ownPackage().version}
  COPY . /app
and set spec.image to it, with spec.code.path relative to /app.`

/** A module with the files and packages that it imports, as one text for `code.inline`. */
export async function bundleModule(code: JobCode): Promise<string> {
  const directory = directoryOf(code)
  const sources = code.kind === 'text' ? [code.text] : []
  const external = ['millrace', ...(hasOtherZod(directory) ? [] : ['zod'])]
  const bundle = (options: BuildOptions, onRead: (path: string, text: string) => void = () => {}) =>
    build(code, { absWorkingDir: directory, external, legalComments: 'eof', ...options }, onRead).catch(explainNative)

  let text = await bundle({}, (_, source) => sources.push(source))
  // A module that stands alone stays as it was written, so that errors name its own lines.
  if (sources.length === 1) text = sources[0]!
  if (Buffer.byteLength(text) > MAX_CODE_LENGTH) text = await bundle({ minify: true, keepNames: true })
  const size = Buffer.byteLength(text)
  if (size <= MAX_CODE_LENGTH) return text
  const message = `The module and its packages come to ${Math.ceil(size / 1000)} kB, and a manifest holds ${MAX_CODE_LENGTH / 1000} kB.`
  throw new MillraceError('InvalidCode', `${message} ${useAnImage()}`)
}

/** Pods have zod 4, which would take a third of the room. */
function hasOtherZod(directory: string): boolean {
  try {
    return !(createRequire(join(directory, 'job.js'))('zod/package.json') as { version: string }).version.startsWith(
      '4.',
    )
  } catch {
    return false
  }
}

function explainNative(error: unknown): never {
  if (!(error instanceof MillraceError) || !error.message.includes('".node" files')) throw error
  throw new MillraceError('InvalidCode', `${error.message}\nA native package cannot be bundled. ${useAnImage()}`)
}
