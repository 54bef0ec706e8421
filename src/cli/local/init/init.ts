import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { basename, join, resolve } from 'node:path'
import { messageOf } from '../../../common/errors.ts'
import { MAX_JOB_NAME_LENGTH } from '../../../spec/schema.ts'
import { invalidOption } from '../../flags.ts'
import { print } from '../../terminal.ts'
import { readSpark } from './from-spark.ts'
import { projectFiles } from './project.ts'

export async function initCommand(folder: string, { fromSpark }: { fromSpark?: string }): Promise<void> {
  const spark = fromSpark === undefined ? undefined : await readSpark(fromSpark)
  const files = projectFiles(toJobName(spark?.name ?? basename(resolve(folder))), spark)
  // A new repository often has a .gitignore, which is then left as it is.
  if (existsSync(join(folder, '.gitignore'))) delete files['.gitignore']
  const taken = Object.keys(files).filter((name) => existsSync(join(folder, name)))
  if (taken.length > 0) throw invalidOption(`${resolve(folder)} has ${taken.join(', ')} already. Name another folder.`)
  try {
    mkdirSync(folder, { recursive: true })
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text, { flag: 'wx' })
  } catch (error) {
    throw invalidOption(`Cannot write the project: ${messageOf(error)}`)
  }
  print(`Wrote ${Object.keys(files).join(', ')} in ${resolve(folder)}.`)
  if (spark)
    print(
      "job.yaml lists what was not carried over. Topics and the batch interval are in a Spark job's code: set them.",
    )
  print(`
Next, there:
  npm install
  npm test                       checks the types, and runs the test
  npm start                      runs the job on lines.txt, with no broker
  npx millrace run job.yaml      runs it on Kafka, once job.yaml names yours
  npx millrace submit job.yaml   runs it on your cluster`)
}

function toJobName(text: string): string {
  const words = text
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/([a-z])([A-Z])/g, '$1-$2')
    .toLowerCase()
  const name = words
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^[^a-z]+/, '')
    .slice(0, MAX_JOB_NAME_LENGTH)
  return name.replace(/-$/, '') || 'job'
}
