{model: active, power_over_noise_db: 60, noise_over_receiver_db: 3}
