"""A small open language model plays five arms, beside Thompson sampling. It needs PyTorch and `transformers`.

python examples/language_model.py [--model NAME] [--runs N] [--rounds N] [--out FOLDER]

The model is downloaded from Hugging Face. With `--out`, an interrupted run goes on without asking anything again.
"""

import argparse

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

import bandit_agents as ba

parser = argparse.ArgumentParser()
parser.add_argument("--model", default="HuggingFaceTB/SmolLM2-135M-Instruct")
parser.add_argument("--runs", type=int, default=10)
parser.add_argument("--rounds", type=int, default=200)
parser.add_argument("--out", help="a folder for the report and the transcripts")
arguments = parser.parse_args()

device = "cuda" if torch.cuda.is_available() else "cpu"
tokenizer = AutoTokenizer.from_pretrained(arguments.model, padding_side="left")
model = AutoModelForCausalLM.from_pretrained(arguments.model).to(device)
OPENING = "I choose <answer>"  # So small a model rambles unless its reply is begun for it.


def reply(prompts):
    """Any function from a list of prompts to a list of replies will do, such as one that calls a service."""
    chats = [[{"role": "user", "content": prompt}] for prompt in prompts]
    texts = [
        text + OPENING for text in tokenizer.apply_chat_template(chats, add_generation_prompt=True, tokenize=False)
    ]
    inputs = tokenizer(texts, padding=True, add_special_tokens=False, return_tensors="pt").to(device)
    tokens = model.generate(**inputs, max_new_tokens=3, do_sample=False, pad_token_id=tokenizer.pad_token_id)
    endings = tokenizer.batch_decode(tokens[:, inputs["input_ids"].shape[1] :], skip_special_tokens=True)
    return [OPENING + ending for ending in endings]


label, policy = arguments.model.rpartition("/")[2], ba.Prompted(reply)
results = ba.evaluate(
    "hard-arms",
    {label: policy, f"{label}, guarded": {"name": policy, "mu": 2}, "Thompson": "Thompson"},
    runs=arguments.runs,
    horizon=arguments.rounds,
    record=["suffix_failure", "min_frac"],
    out=arguments.out,
)
print(*results.transcripts().iloc[arguments.rounds - 1][["prompt", "reply"]], sep="\n", end="\n\n")
measures = ["regret_mean", "regret_se", "suffix_failure_mean", "min_frac_mean", "invalid_share", "oful_fraction"]
print(results.summary()[["agent", *measures]].round(3).to_string(index=False))
