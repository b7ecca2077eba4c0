import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { credentials } from '../api.js'
import { Field, Form, Select, type Values } from '../forms.js'
import { useAction } from '../hooks.js'
import { Card } from '../parts.js'
import { AnswerCard } from './answer.js'
import { type Answer, exchange } from './exchange.js'
import { provider } from './oidc.js'
import { SignIn } from './sign-in.js'

type Options = [string, string][]

const KINDS: Options = [
  ['json', 'JSON'],
  ['form', 'Form'],
  ['multipart', 'Multipart form'],
  ['text', 'Text'],
  ['', 'None'],
]
const TOKENS: Options = [
  ['access', 'Access token'],
  ['id', 'ID token'],
]

export function RequestView(): VNode {
  const action = useAction()
  const [kind, setKind] = useState('json')
  const [answer, setAnswer] = useState<Answer>()
  const [signedIn, setSignedIn] = useState(provider?.session !== undefined)

  const submit = async (values: Values, data: FormData): Promise<void> => {
    setAnswer(undefined)
    const bodiless = /^(get|head)$/i.test(values.method ?? 'GET')
    const sent = await exchange(bodiless ? { ...values, kind: undefined } : values, data)
    if (bodiless && values.body) sent.notes.push('A browser sends no body with GET or HEAD.')
    setAnswer(sent)
  }
  const own: Options = credentials.get() ? [['infrabin', "infrabin's credentials"]] : []
  const authorizations: Options = [...(signedIn ? TOKENS : []), ['', 'None'], ...own]
  const isForm = kind === 'form' || kind === 'multipart'

  return (
    <>
      <SignIn onChange={() => setSignedIn(provider?.session !== undefined)} />
      <Card title="Send a request through the ingress">
        <Form label="Request" action={action} submit={submit}>
          <Field label="Method" name="method" initial="POST" required />
          <Field label="Path" name="path" initial="/echo" size="wide" required />
          <Select label="Body" name="kind" value={kind} onChange={setKind} options={KINDS} />
          {authorizations.length > 1 && (
            <Select key={signedIn} label="Authorization" name="authorization" options={authorizations} />
          )}
          <Field
            label="Headers, one on each line"
            name="headers"
            example="X-Canary: always"
            rows={2}
            size="full"
          />
          {kind && (
            <Field
              label={isForm ? 'Fields, one on each line' : 'Content'}
              name="body"
              example={isForm ? 'name=value' : '{"hello": "world"}'}
              rows={3}
              size="full"
            />
          )}
          {kind === 'multipart' && <Field label="File" name="file" type="file" size="full" />}
          <button type="submit" class="primary">
            {action.busy ? 'Sending…' : 'Send'}
          </button>
        </Form>
      </Card>
      {answer && <AnswerCard answer={answer} />}
    </>
  )
}
