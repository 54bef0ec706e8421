import { spawn } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { cachePath } from '../cache.ts'

export const KAFKA_VERSION = '4.4.0'

export type Artifact = readonly [group: string, artifact: string, version: string]

const ARTIFACTS: Artifact[] = [
  ['org.apache.kafka', 'kafka_2.13', KAFKA_VERSION],
  ['org.apache.kafka', 'kafka-tools', KAFKA_VERSION],
  // Without a binding the broker logs nothing.
  ['org.slf4j', 'slf4j-simple', '1.7.36'],
]

const dependency = ([group, artifact, version]: Artifact) =>
  `<dependency><groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${version}</version></dependency>`

const pomOf = (artifacts: Artifact[]) => `<project><modelVersion>4.0.0</modelVersion>
<groupId>dev.millrace</groupId><artifactId>servers</artifactId><version>1</version>
<dependencies>${artifacts.map(dependency).join('')}</dependencies></project>`

export const JARS = cachePath(`kafka-${KAFKA_VERSION}`)

export const kafkaJars = () => jarsOf(`Kafka ${KAFKA_VERSION}`, JARS, ARTIFACTS)

/** A folder of jars. Maven fetches them the first time, so its mirror and proxy settings apply. */
export async function jarsOf(name: string, folder: string, artifacts: Artifact[]): Promise<string> {
  if (existsSync(folder)) return folder
  mkdirSync(cachePath(), { recursive: true })
  const work = mkdtempSync(cachePath('download-'))
  try {
    writeFileSync(join(work, 'pom.xml'), pomOf(artifacts))
    await download(name, work)
    // The rename makes the folder appear whole, also when two runs download at once.
    if (!existsSync(folder)) renameSync(join(work, 'lib'), folder)
  } finally {
    rmSync(work, { recursive: true, force: true })
  }
  return folder
}

async function download(name: string, folder: string) {
  const args = ['-B', 'dependency:copy-dependencies', '-DincludeScope=runtime', '-DoutputDirectory=lib']
  const maven = spawn('mvn', args, { cwd: folder, stdio: ['ignore', 'pipe', 'pipe'] })
  const exited = new Promise<number | null>((resolve, reject) => maven.on('close', resolve).on('error', reject))
  const output: string[] = []
  let files = 0
  const report = () => {
    const text = `Downloading ${name}, once: ${files} files so far`
    process.stderr.write(process.stderr.isTTY ? `\r${text}` : `${text}\n`)
  }
  report()
  maven.stderr.on('data', (text) => output.push(String(text)))
  createInterface(maven.stdout).on('line', (line) => {
    output.push(line)
    if (!/Downloaded from|Copying /.test(line)) return
    files++
    if (process.stderr.isTTY || files % 100 === 0) report()
  })
  const status = await exited
  if (process.stderr.isTTY) process.stderr.write('\n')
  if (status !== 0) throw new Error(`Maven could not fetch ${name}:\n${output.slice(-20).join('\n')}`)
}
