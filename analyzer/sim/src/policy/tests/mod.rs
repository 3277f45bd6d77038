mod cao;
mod every_policy;
mod linux;
mod online;
mod strength;
mod tomkins;
