// The manual's commands that need no cluster. The package's suite follows the tutorial.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { freePort } from '../../dev/ports.ts'
import { commandsIn, shellIn, snippetsIn } from '../support/docs.ts'
import { scratch } from '../support/job.ts'
import { client, servers } from '../support/kafka/shared.ts'

it('no page has gained a shell snippet that the tests do not know', () => {
  const pages = ['../README', ...readdirSync('docs').flatMap((name) => /^(.*)\.md$/.exec(name)?.[1] ?? [])]
  const counts = pages.map((page) => [page, snippetsIn(page, 'sh').length]).filter(([, count]) => count > 0)
  expect(Object.fromEntries(counts)).toEqual({
    '../README': 1,
    cli: 6,
    gitops: 1,
    kubernetes: 2,
    monitoring: 2,
    operating: 5,
    performance: 1,
    savepoints: 2,
    tutorial: 13,
  })
})

it('the commands that make, check, run, debug and save a job work', async () => {
  const [parent, topic, port] = [scratch(), unique('lines'), await freePort()]
  const [init, runJob, runOnFile, validate, doctor] = commandsIn('cli')
  await shellIn(parent).run(init)
  const folder = join(parent, 'my-job')
  const edit = (name, change) => writeFileSync(join(folder, name), change(readFileSync(join(folder, name), 'utf8')))
  const renamed = { '--inspect': `--inspect ${port}` }
  const { run, start } = shellIn(folder, { renamed })
  expect(await run(runOnFile)).toContain('(stone,2)')

  edit('job.yaml', (text) => text.replace('localhost:9092', servers).replace('- lines', `- ${topic}`))
  const total = `.mapWithState((_, count, state) => (state.update((state.getOption() ?? 0) + count), state.get()), { name: 'sum' })`
  edit('job.ts', (text) => text.replace('.print()', `${total}.print()`))
  await client.createTopic({ topic })
  await client.send(topic, ['ann ann ann'])
  await run(validate)
  expect(await run(doctor)).toContain('Reading works.')

  expect(commandsIn('../README')[0].split('#')[0].trim()).toBe(runJob)
  const running = start(runJob)
  const [, dashboard] = await running.shows(/(http:\/\/127\.0\.0\.1:\d+\/)[^]*^3$/m)
  const [inspect, , profile] = commandsIn('monitoring')
  await run(profile.replace('http://127.0.0.1:4040/', `${dashboard} --seconds 1`))
  expect(existsSync(join(folder, 'millrace.cpuprofile'))).toBe(true)
  const [save, listStates, showState] = commandsIn('savepoints').filter((command) => !command.includes('orders'))
  await run(save)
  expect(await run(listStates)).toContain('sum')
  expect(await run(showState)).toContain('{"key":"ann","value":3}')
  expect(await running.stop()).toBe(0)

  await start(inspect).shows(`ws://127.0.0.1:${port}`)
})
